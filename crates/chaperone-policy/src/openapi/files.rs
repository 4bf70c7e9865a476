//! The files of a description, and the `$ref`s between them. None leads out of its folder.

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use chaperone_call::RuleSource;
use foldhash::HashMap;
use percent_encoding::percent_decode_str;
use ring::digest;

use super::document::{self, Node};
use super::notes::Notes;
use crate::yaml::read_text_up_to;
use crate::{Problem, Problems, Sources};

const MAX_BYTES: u64 = 128 << 20;
const MAX_FILES: usize = 10_000;
const MAX_PROBLEMS: usize = 20;
/// For a `$ref` that leads to a `$ref`.
pub(super) const MAX_HOPS: usize = 64;

pub(super) struct Files<'a> {
    /// The description's folder, as the system finds it and as the config names it.
    folder: PathBuf,
    named_folder: PathBuf,
    files: Vec<File>,
    followed: HashMap<(u32, String), Result<Node, String>>,
    sources: &'a mut Sources,
    hash: digest::Context,
    notes: Notes,
    problems: Problems,
}

struct File {
    /// Relative to the folder.
    path: PathBuf,
    name: Arc<str>,
    root: Node,
    named: HashMap<String, Node>,
}

impl<'a> Files<'a> {
    /// With the root of the first file.
    pub fn open(
        base: &Path,
        path: &Path,
        named_at: &RuleSource,
        sources: &'a mut Sources,
    ) -> Result<(Self, Node), Problems> {
        if path.to_string_lossy().contains("://") {
            let cause = "openapi: a description is never fetched; save it and give the file's path";
            return Err(Problem::new(named_at, cause).into());
        }
        let named_folder = path.parent().unwrap_or(Path::new("")).to_owned();
        let mut files = Self {
            folder: base.join(&named_folder),
            named_folder,
            files: Vec::new(),
            followed: HashMap::default(),
            sources,
            hash: digest::Context::new(&digest::SHA256),
            notes: Notes::default(),
            problems: Problems::default(),
        };
        match files.read(Path::new(path.file_name().unwrap_or_default())) {
            Ok(root) => Ok((files, root)),
            Err(cause) if files.problems.0.is_empty() => {
                Err(Problem::new(named_at, format!("openapi: {cause}")).into())
            }
            Err(_) => Err(files.problems),
        }
    }

    /// The hash of the files, and the warnings.
    pub fn finish(self) -> Result<(digest::Digest, Vec<Problem>), Problems> {
        match self.problems.0.is_empty() {
            true => Ok((self.hash.finish(), self.notes.into_warnings())),
            false => Err(self.problems),
        }
    }

    pub fn source(&self, node: &Node) -> RuleSource {
        let file = self.files.get(node.file as usize).map(|file| file.name.clone());
        RuleSource { file: file.unwrap_or_default(), line: node.line as usize }
    }

    pub fn note(&mut self, kind: &'static str, subject: &str, at: &Node) {
        self.notes.add(kind, subject, self.source(at));
    }

    /// A path item, parameter or body itself, if this only refers to it.
    pub fn resolve(&mut self, node: &Node) -> Option<Node> {
        let mut found = node.clone();
        for _ in 0..MAX_HOPS {
            match found.get("$ref") {
                Some(reference) => found = self.follow(reference)?,
                None => return Some(found),
            }
        }
        self.fail(node, "this $ref only leads back to itself".into());
        None
    }

    /// A reference that leads nowhere is an error, since nothing could stand in for its rules.
    pub fn follow(&mut self, reference: &Node) -> Option<Node> {
        let target = reference.text().unwrap_or_default();
        let found = self.find(reference.file, target);
        found.map_err(|cause| self.fail(reference, format!("$ref `{target}`: {cause}"))).ok()
    }

    pub fn find(&mut self, file: u32, target: &str) -> Result<Node, String> {
        let key = (file, target.to_owned());
        if let Some(found) = self.followed.get(&key) {
            return found.clone();
        }
        let found = self.look_up(file, target);
        self.followed.insert(key, found.clone());
        found
    }

    fn fail(&mut self, at: &Node, message: String) {
        let is_new = self.problems.0.iter().all(|problem| problem.message != message);
        if is_new && self.problems.0.len() < MAX_PROBLEMS {
            self.problems.add(&self.source(at), message);
        }
    }

    fn look_up(&mut self, file: u32, target: &str) -> Result<Node, String> {
        const NOTHING: &str = "there is nothing at that place";
        let (address, fragment) = target.split_once('#').unwrap_or((target, ""));
        let own = self.files.get(file as usize).ok_or(NOTHING)?;
        let root = match own.named.get(address) {
            _ if address.is_empty() => own.root.clone(),
            Some(identified) => identified.clone(),
            None => self.beside(&own.path.clone(), address)?,
        };
        let fragment = percent_decode_str(fragment).decode_utf8_lossy();
        let found = match fragment.strip_prefix('/') {
            _ if fragment.is_empty() => Some(&root),
            Some(pointer) => pointer.split('/').try_fold(&root, |node, step| match node.list() {
                Some(items) => items.get(step.parse::<usize>().ok()?),
                None => node.get(&step.replace("~1", "/").replace("~0", "~")),
            }),
            None => {
                let file = self.files.get(root.file as usize);
                file.and_then(|file| file.named.get(&format!("#{fragment}")))
            }
        };
        Ok(found.ok_or(NOTHING)?.clone())
    }

    fn beside(&mut self, from: &Path, address: &str) -> Result<Node, String> {
        const OUTSIDE: &str = "it leads outside the description's folder; move the file into it";
        if address.starts_with("//") || url::Url::parse(address).is_ok() {
            return Err("a URL is never fetched; save the file beside the description".into());
        }
        let mut path = from.parent().unwrap_or(Path::new("")).to_owned();
        for step in Path::new(&*percent_decode_str(address).decode_utf8_lossy()).components() {
            match step {
                Component::Normal(name) => path.push(name),
                Component::CurDir => {}
                Component::ParentDir if path.pop() => {}
                _ => return Err(OUTSIDE.into()),
            }
        }
        if let Some(file) = self.files.iter().find(|file| file.path == path) {
            return Ok(file.root.clone());
        }
        self.sources.note(&self.folder.join(&path));
        let real = |path: &Path| self.folder.join(path).canonicalize();
        match (real(&path), real(Path::new("."))) {
            (Ok(file), Ok(folder)) if !file.starts_with(&folder) => Err(OUTSIDE.into()),
            (Ok(file), _) if !file.is_file() => Err("it is not a file".into()),
            _ if self.files.len() == MAX_FILES => Err(format!("more than {MAX_FILES} files")),
            _ => self.read(&path),
        }
    }

    fn read(&mut self, path: &Path) -> Result<Node, String> {
        let name: Arc<str> = self.named_folder.join(path).to_string_lossy().into();
        let whole = self.folder.join(path);
        self.sources.note(&whole);
        let text = read_text_up_to(&whole, MAX_BYTES).map_err(|cause| format!("{name} {cause}"))?;
        self.hash.update(text.as_bytes());
        self.hash.update(b"\0");
        let index = self.files.len().try_into().unwrap_or(u32::MAX);
        let (root, noticed) = document::parse(index, &text).map_err(|(line, cause)| {
            self.problems.add(&RuleSource { file: name.clone(), line }, cause);
            format!("{name} cannot be parsed")
        })?;
        self.files.push(File { path: path.into(), name, root: root.clone(), named: noticed.named });
        for (key, node) in &noticed.repeated {
            self.note("of a repeated key only the last is read", key, node);
        }
        Ok(root)
    }
}
