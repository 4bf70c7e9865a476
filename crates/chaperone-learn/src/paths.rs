//! From the paths that were called to their templates: `/orders/7` becomes `/orders/{id}`.
//!
//! When in doubt a segment is a parameter, since one that stays is copied into the policy.

use std::collections::BTreeMap;
use std::sync::Arc;

use chaperone_call::Call;
use chaperone_engine::Entry;
use chaperone_policy::{Config, Operation};

use crate::words;

const MAX_SEGMENTS: usize = 16;
/// More different words than this in one place are values. An API has more of them at its root.
const MAX_WORDS: [usize; 2] = [12, 200];
/// What follows one of these, or a plural, names one of its kind.
const OWNERS: [&str; 14] = [
    "account", "author", "client", "contact", "customer", "employee", "member", "name", "org",
    "patient", "people", "person", "profile", "user",
];
/// These are routes of their own even there.
const VERBS: [&str; 22] = [
    "all", "batch", "bulk", "count", "create", "current", "delete", "export", "import", "latest",
    "list", "login", "logout", "me", "new", "query", "search", "send", "stats", "summary",
    "update", "upload",
];
const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

/// The undescribed paths of each upstream.
#[derive(Default)]
pub struct Paths(BTreeMap<String, Branch>);

#[derive(Default)]
struct Branch {
    words: BTreeMap<String, Branch>,
    param: Option<Box<Branch>>,
    /// Has had so many words that each is a value now.
    is_open: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Template {
    pub upstream: String,
    /// `None` for a parameter.
    pub segments: Vec<Option<String>>,
    pub method: String,
}

impl Paths {
    pub fn see(&mut self, entry: &Entry, config: &Arc<Config>) {
        let through = entry.call().filter(|call| call.ruling.outcome.goes_through());
        if let Some(fit) = through.and_then(|call| entry.fit(call, config).ok()) {
            self.add(&fit.call);
        }
    }

    fn add(&mut self, call: &Call) {
        let Some((upstream, segments)) = split(call) else { return };
        let mut branch = self.0.entry(upstream.into()).or_default();
        let (mut previous, mut is_root) = (None, true);
        for segment in segments {
            let is_word = branch.words.contains_key(segment) || is_route_word(segment, previous);
            let most = if is_root { MAX_WORDS[1] } else { MAX_WORDS[0] };
            if is_word && !branch.words.contains_key(segment) && branch.words.len() >= most {
                branch.open();
            }
            previous = Some(segment).filter(|own| is_word && (!branch.is_open || own.is_empty()));
            is_root &= segment == "api" || is_version(segment);
            branch = match previous {
                Some(word) => branch.words.entry(word.into()).or_default(),
                None => branch.param.get_or_insert_default(),
            };
        }
    }

    /// Also gives the values of its parameters. `None` for a call that no route could describe.
    pub(crate) fn template<'c>(&self, call: &'c Call) -> Option<(Template, Vec<&'c str>)> {
        let (upstream, written) = split(call)?;
        let (mut branch, mut segments, mut values) =
            (self.0.get(upstream)?, Vec::new(), Vec::new());
        for segment in written {
            let word = branch.words.get(segment);
            branch = word.or(branch.param.as_deref())?;
            segments.push(word.map(|_| segment.into()));
            values.extend(word.is_none().then_some(segment));
        }
        Some((
            Template { upstream: upstream.into(), segments, method: call.method.clone() },
            values,
        ))
    }
}

impl Branch {
    /// A trailing slash stays, as no parameter is empty.
    fn open(&mut self) {
        self.is_open = true;
        for (_, branch) in self.words.extract_if(.., |word, _| !word.is_empty()) {
            self.param.get_or_insert_default().absorb(branch);
        }
    }

    fn absorb(&mut self, other: Self) {
        for (word, branch) in other.words {
            self.words.entry(word).or_default().absorb(branch);
        }
        if let Some(param) = other.param {
            self.param.get_or_insert_default().absorb(*param);
        }
        if self.is_open || other.is_open || self.words.len() > MAX_WORDS[0] {
            self.open();
        }
    }
}

impl Template {
    /// `get_orders_by_id`, without the upstream.
    pub fn name(&self) -> String {
        let is_telling = |word: &&String| !word.is_empty() && *word != "api" && !is_version(word);
        let words = self.segments.iter().flatten().filter(is_telling);
        let mut parts: Vec<_> = [&self.method].into_iter().chain(words).cloned().collect();
        let last = self.segments.iter().rfind(|segment| segment.as_deref() != Some(""));
        parts.extend(last.filter(|last| last.is_none()).map(|_| "by_id".into()));
        parts.join("_").to_ascii_lowercase().replace(['-', '.'], "_").chars().take(60).collect()
    }

    /// One for each parameter, none of which `is_taken`.
    pub fn param_names(&self, is_taken: impl Fn(&str) -> bool) -> Vec<String> {
        let (mut names, mut previous) = (Vec::<String>::new(), None);
        let count = self.segments.iter().filter(|segment| segment.is_none()).count();
        for segment in &self.segments {
            if segment.is_none() {
                let owner = previous.filter(|_| count > 1).map(|it: &str| it.trim_end_matches('s'));
                let mut name = owner.map_or("id".into(), |it| it.replace(['-', '.'], "_") + "_id");
                while is_taken(&name)
                    || names.iter().any(|it| words::folded(it) == words::folded(&name))
                {
                    name.insert_str(0, "path_");
                }
                names.push(name);
            }
            previous = segment.as_deref();
        }
        names
    }

    /// As `match` takes it.
    pub fn route(&self, names: &[String]) -> String {
        let mut params = names.iter().map(|name| format!("{{{name}}}"));
        let segments = self.segments.iter().filter_map(|it| it.clone().or_else(|| params.next()));
        format!("{} /{}", self.method, segments.collect::<Vec<_>>().join("/"))
    }
}

fn split(call: &Call) -> Option<(&str, Vec<&str>)> {
    let (upstream, path) = (Operation::undescribed_upstream(&call.operation)?, call.path.as_ref()?);
    let segments = path.strip_prefix('/').unwrap_or(path).split('/');
    let segments: Vec<_> = segments.take(MAX_SEGMENTS + 1).collect();
    let is_usual = segments.len() <= MAX_SEGMENTS && METHODS.contains(&call.method.as_str());
    is_usual.then_some((upstream, segments))
}

/// `previous` is the segment before it, unless that is a parameter.
fn is_route_word(segment: &str, previous: Option<&str>) -> bool {
    let is_plural =
        |word: &str| word.ends_with('s') && !word.ends_with("ss") && !word.ends_with("us");
    let is_owner =
        |word: &str| is_plural(word) || OWNERS.contains(&word) || word.starts_with("by-");
    let stem = [".json", ".xml", ".csv"].iter().find_map(|end| segment.strip_suffix(end));
    let stem = stem.unwrap_or(segment);
    let is_plain = || {
        stem.starts_with(|first: char| first.is_ascii_lowercase())
            && !stem.contains(|letter: char| letter.is_ascii_digit())
            && stem.len() <= 32
            && words::is_harmless(stem, b"_-")
    };
    segment.is_empty()
        || is_version(segment)
        || VERBS.contains(&stem)
        || (!previous.is_some_and(is_owner) && is_plain())
}

/// `v1` or `v2beta1`.
fn is_version(segment: &str) -> bool {
    let Some(rest) = segment.strip_prefix('v') else { return false };
    let stage = rest.trim_matches(|letter: char| letter.is_ascii_digit());
    rest.starts_with(|first: char| first.is_ascii_digit())
        && rest.len() - stage.len() <= 2
        && ["", "alpha", "beta"].contains(&stage)
}

#[cfg(test)]
mod tests;
