//! Tenants: further config files that one process serves, each with a state of its own.
//!
//! The two files name each other, so that any command can be given a tenant's file alone.

use std::path::{Path, PathBuf};

use super::Settings;
use crate::yaml::Node;
use crate::{Problem, Problems};

/// On both listeners, a tenant is reached under this and its name.
const PATH: &str = "/tenants/";
const MAX_NAME: usize = 63;
/// What all of a process's tenants have in common, and so only the main file may say.
const COMMON: [&str; 8] =
    ["listen", "tls", "threads", "data_dir", "redis", "log", "trusted_proxies", "tenants"];

/// The name that a request's target gives after `/tenants/`, and all that follows the name.
pub fn split_tenant(target: &str) -> Option<(&str, &str)> {
    let rest = target.strip_prefix(PATH)?;
    rest.split_at_checked(rest.find(['/', '?']).unwrap_or(rest.len()))
}

impl Settings {
    /// What stands before every route of these settings: nothing, but for a tenant.
    pub fn base_path(&self) -> String {
        self.tenant.as_ref().map(|name| format!("{PATH}{name}")).unwrap_or_default()
    }

    pub(super) fn check_tenants(&mut self, root: &Node, folder: &Path, problems: &mut Problems) {
        for (name, file) in &mut self.tenants.0 {
            file.value = folder.join(&file.value);
            if !is_name(name) {
                let cause = "name a tenant in up to 63 lower-case letters, digits, `-` and `_`";
                problems.add(&file.source, cause);
            }
        }
        let Some(main) = &mut self.tenant_of else { return };
        main.value = folder.join(&main.value);
        for (key, value) in root.entries().unwrap_or_default() {
            let listens = || value.entries().ok()?.iter().find(|(key, _)| key.text() == "listen");
            let (source, name) = match key.text() {
                name if COMMON.contains(&name) => (&key.source, name),
                "admin" if let Some((key, _)) = listens() => (&key.source, "admin.listen"),
                _ => continue,
            };
            let cause = format!("`{name}` is the same for all tenants; set it in the main config");
            problems.add(source, cause);
        }
    }

    /// If `own` is a tenant's file, takes its name and its place from the main one.
    pub(crate) fn join_main(&mut self, own: &Path, needs_redis: bool) -> Result<(), Problem> {
        let Some(path) = &self.tenant_of else { return Ok(()) };
        let wrong =
            |cause| Problem::new(&path.source, format!("tenant_of: {} {cause}", path.display()));
        let keys = [&["data_dir", "tenants"][..], if needs_redis { &["redis"] } else { &[] }];
        // A tenant's operators see this error, and must learn nothing of the main file from it.
        let main = Self::read_only(&path.value, &keys.concat())
            .map_err(|_| wrong("cannot be read; run `chaperone check` on that file"))?;
        let own = canonical(own);
        let mut names = main.tenants.iter().filter(|(_, file)| canonical(file) == own);
        let name = match (names.next(), names.next()) {
            (Some((name, _)), None) => name.clone(),
            (None, _) => return Err(wrong("does not list this file under `tenants`")),
            _ => return Err(wrong("lists this file for two tenants")),
        };
        self.data_dir = main.data_dir.join("tenants").join(&name);
        (self.tenant, self.redis) = (Some(name), main.redis);
        Ok(())
    }
}

fn canonical(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

/// Safe as a folder on any file system, a segment of a path and a part of a Redis key.
fn is_name(name: &str) -> bool {
    (1..=MAX_NAME).contains(&name.len())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'))
}
