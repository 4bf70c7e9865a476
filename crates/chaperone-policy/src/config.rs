//! `proxy.yaml` and its policies, loaded together and replaced together.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use chaperone_call::RuleSource;
use ring::digest;
use secrecy::ExposeSecret;

use crate::policy::Sections;
use crate::settings::upstream::FUNCTION;
use crate::yaml::{Edit, Node, Variables, read_text};
use crate::{
    Listing, Operation, Policy, PolicyFile, Problem, Problems, Protocol, Settings, Sources,
};

#[derive(Debug)]
pub struct Config {
    pub settings: Settings,
    pub policy: Policy,
    /// A hash of the files as they are written, so it holds nothing of any variable.
    pub version: String,
    /// The policy files as they were read.
    pub listings: Vec<Listing>,
    pub files: Vec<PolicyFile>,
    /// Of `proxy.yaml`.
    pub path: PathBuf,
    /// What `candidate` names, or why that cannot be loaded.
    pub candidate: Option<Result<Arc<Config>, Problems>>,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Problems> {
        Self::load_noting(path, &mut Sources::default())
    }

    /// Notes in `sources` each file that it reads or tries to, whether or not the load succeeds.
    pub fn load_noting(path: &Path, sources: &mut Sources) -> Result<Self, Problems> {
        Self::load_with(path, &|name| std::env::var(name).ok(), sources)
    }

    fn load_with(
        path: &Path,
        variables: Variables<'_>,
        sources: &mut Sources,
    ) -> Result<Self, Problems> {
        Ok(Self::compile(path, variables, &|_| {}, sources, None)?.add_candidate(sources))
    }

    /// `edit` gets each file as it is read, `proxy.yaml` first. The files of `instead` take the
    /// place of those that `policies` names.
    pub(crate) fn compile(
        path: &Path,
        variables: Variables<'_>,
        edit: Edit<'_>,
        sources: &mut Sources,
        instead: Option<&[PolicyFile]>,
    ) -> Result<Self, Problems> {
        sources.note(path);
        let mut files = Files { edit, ..Files::beside(path, variables) };
        let root = files.parse(path)?;
        let mut settings = Settings::compile(&root, files.folder, sources)?;
        crate::review::check_ports(&settings, &root)?;
        settings.join_main(path, true)?;
        let mut upstreams: Vec<_> = settings.upstreams().collect();
        upstreams.sort_by_key(|upstream| &upstream.name);
        for description in upstreams.iter().filter_map(|upstream| upstream.description.as_ref()) {
            files.hash.update(description.digest.as_ref());
        }
        let mut problems = Problems::default();
        let written = match instead {
            Some(instead) => instead.to_vec(),
            None => read_policies(&settings, path, sources, &mut problems)?,
        };
        let (mut sections, mut listings) = (Sections::default(), Vec::new());
        for PolicyFile { name, text } in &written {
            if let Some(root) = problems.keep(files.parse_text(name.clone(), text.expose_secret()))
            {
                listings.push(Listing::of(name.clone(), text.expose_secret()));
                sections.add_file(&root, &mut problems);
            }
        }
        // Linking what is only partly read would report names as missing that are merely broken.
        if !problems.0.is_empty() {
            return Err(problems);
        }
        let policy = Policy::link(sections, &settings, &mut problems);
        let version = format!("{:.12}", hex::encode(files.hash.finish()));
        if problems.0.is_empty() {
            Ok(Self {
                settings,
                policy,
                version,
                listings,
                files: written,
                path: path.into(),
                candidate: None,
            })
        } else {
            Err(problems)
        }
    }

    /// Whether an agent's key or an operator's token in one of the two also stands in the other.
    pub fn shares_a_key_with(&self, other: &Self) -> bool {
        let operators: Vec<_> = self.settings.admin.token_hashes().collect();
        let mut theirs = other.policy.key_hashes().chain(other.settings.admin.token_hashes());
        theirs.any(|hash| operators.contains(&hash) || self.policy.agent_with_key(&hash).is_some())
    }

    /// An operation by name. MCP tools and functions exist without an entry.
    pub fn operation(&self, name: &str) -> Option<Arc<Operation>> {
        self.policy.operations.get(name).cloned().or_else(|| {
            let (prefix, own) = name.split_once('.')?;
            let protocol = self.settings.upstream(prefix).map(|upstream| upstream.protocol);
            let open = prefix == FUNCTION || protocol == Some(Protocol::Mcp);
            (open && !own.is_empty()).then(|| Arc::new(Operation::without_rules(name)))
        })
    }
}

fn read_policies(
    settings: &Settings,
    config: &Path,
    sources: &mut Sources,
    problems: &mut Problems,
) -> Result<Vec<PolicyFile>, Problem> {
    let listed = sources.note_policies(&settings.policies.value).map_err(|error| {
        let folder = settings.policies.display();
        Problem::new(&settings.policies.source, format!("policies: {folder}: {error}"))
    })?;
    // `policies: .` is a natural thing to write, and proxy.yaml is no policy.
    let own = listed.iter().filter(|file| !is_same_file(file, config));
    Ok(own.filter_map(|file| problems.keep(PolicyFile::read(file, config))).collect())
}

/// The `*.yaml` and `*.yml` files of a folder in the order of their names, or the one file given.
/// Hidden files, which editors and Kubernetes leave about, are passed over.
pub(crate) fn policy_files(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    if !path.metadata()?.is_dir() {
        return Ok(vec![path.into()]);
    }
    let mut files = Vec::new();
    for entry in path.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        if (name.ends_with(".yaml") || name.ends_with(".yml")) && !name.starts_with(['.', '#', '~'])
        {
            files.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}

pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    a.file_name() == b.file_name() && a.canonicalize().ok() == b.canonicalize().ok()
}

struct Files<'a> {
    folder: &'a Path,
    variables: Variables<'a>,
    edit: Edit<'a>,
    hash: digest::Context,
}

impl<'a> Files<'a> {
    fn beside(config: &'a Path, variables: Variables<'a>) -> Self {
        let folder = config.parent().unwrap_or(Path::new(""));
        Self { folder, variables, edit: &|_| {}, hash: digest::Context::new(&digest::SHA256) }
    }

    fn parse(&mut self, path: &Path) -> Result<Node, Problem> {
        let unreadable = |cause| {
            Problem::new(&RuleSource { file: path.to_string_lossy().into(), line: 0 }, cause)
        };
        let text = read_text(path).map_err(unreadable)?;
        let name = path.strip_prefix(self.folder).unwrap_or(path).to_string_lossy();
        self.parse_text(name.into(), &text)
    }

    fn parse_text(&mut self, name: Arc<str>, text: &str) -> Result<Node, Problem> {
        self.hash.update(text.as_bytes());
        self.hash.update(b"\0");
        Node::parse_edited(name, text, self.edit, self.variables)
    }
}

#[cfg(test)]
mod tests;
