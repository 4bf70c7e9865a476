//! An OpenAPI description as the operations of an upstream.

mod described;
mod document;
mod files;
mod naming;
mod notes;
mod parameter;
mod paths;
mod schemas;
mod servers;
mod survey;
mod unpack;

use std::path::Path;
use std::sync::Arc;

use chaperone_call::RuleSource;

pub use described::{Described, Fields, Reading, Sent, SentBody};
use document::Node;
use files::Files;
pub use survey::{Survey, Surveyed, SurveyedField, survey};

use crate::routes::Route;
use crate::{Located, Problem, Problems, Sources};

#[derive(Debug)]
pub struct Description {
    pub(crate) operations: Vec<Imported>,
    /// What cannot be enforced, one warning for each kind.
    pub(crate) warnings: Vec<Problem>,
    /// Of every file that was read.
    pub(crate) digest: ring::digest::Digest,
    title: Option<String>,
    servers: Vec<String>,
    auth_header: Option<(String, String)>,
}

#[derive(Debug)]
pub(crate) struct Imported {
    /// Without the upstream's.
    pub name: String,
    pub route: Located<Route>,
    pub described: Arc<Described>,
    method: String,
    /// As the description writes it.
    path: String,
    summary: Option<String>,
}

impl Description {
    /// `path` is relative to `folder`. `credential` is a header that the agent need not send.
    pub(crate) fn load(
        folder: &Path,
        path: &Located<impl AsRef<Path>>,
        credential: Option<&str>,
        sources: &mut Sources,
    ) -> Result<Self, Problems> {
        let (mut files, root) = Files::open(folder, path.value.as_ref(), &path.source, sources)?;
        check_version(&root, &files.source(root.get("swagger").unwrap_or(&root)))?;
        let operations = paths::read(&root, credential, &mut files);
        let auth_header = servers::auth_header(&root, &mut files);
        let (digest, warnings) = files.finish()?;
        let title = root.get("info").and_then(|info| info.text_of("title")).map(Into::into);
        Ok(Self { operations, warnings, digest, title, servers: servers::of(&root), auth_header })
    }
}

fn check_version(root: &Node, source: &RuleSource) -> Result<(), Problem> {
    let cause = match root.text_of("openapi") {
        Some(version) if version.split('.').next() == Some("3") => return Ok(()),
        Some(_) => "this version of OpenAPI is not supported; 3.0 and 3.1 are",
        None if root.get("swagger").is_some() => {
            "this is Swagger 2.0; convert it to OpenAPI 3.0 or 3.1, as swagger2openapi does"
        }
        None => "this is not an OpenAPI description: it has no `openapi: 3.x` at its top",
    };
    Err(Problem::new(source, cause))
}

#[cfg(test)]
mod tests;
