//! New files that are kept all together or not at all, and that never replace one.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

/// Dropping it takes back all that it made.
pub struct NewFiles {
    root: PathBuf,
    files: Vec<PathBuf>,
    /// Outermost first.
    folders: Vec<PathBuf>,
}

pub fn ensure_absent(folder: &Path, names: &[&str]) -> anyhow::Result<()> {
    for path in names.iter().map(|name| folder.join(name)) {
        ensure!(
            path.symlink_metadata().is_err(),
            "{} already exists, and init overwrites nothing; name another folder with --dir",
            path.display()
        );
    }
    Ok(())
}

impl NewFiles {
    pub fn under(root: &Path) -> Self {
        Self { root: root.into(), files: Vec::new(), folders: Vec::new() }
    }

    /// A file that is already there with this very content is left as it is.
    pub fn add(&mut self, name: &str, content: &[u8]) -> anyhow::Result<()> {
        let path = self.root.join(name);
        if path.is_file() && fs::read(&path).is_ok_and(|present| present == content) {
            return Ok(());
        }
        ensure_absent(&self.root, &[name])?;
        self.create(&path, content).with_context(|| format!("cannot write {}", path.display()))
    }

    fn create(&mut self, path: &Path, content: &[u8]) -> std::io::Result<()> {
        let above: Vec<_> = path.ancestors().skip(1).collect();
        for folder in above.into_iter().rev() {
            if !folder.as_os_str().is_empty() && !folder.exists() {
                fs::create_dir(folder)?;
                self.folders.push(folder.into());
            }
        }
        let mut file = File::create_new(path)?;
        self.files.push(path.into());
        file.write_all(content)
    }

    /// The last one written comes first.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.files.iter().rev().map(|path| path.strip_prefix(".").unwrap_or(path).into()).collect()
    }

    pub fn keep(mut self) {
        self.files.clear();
        self.folders.clear();
    }
}

impl Drop for NewFiles {
    fn drop(&mut self) {
        self.files.iter().for_each(|file| _ = fs::remove_file(file));
        self.folders.iter().rev().for_each(|folder| _ = fs::remove_dir(folder));
    }
}
