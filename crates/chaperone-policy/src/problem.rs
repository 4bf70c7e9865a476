//! What is wrong with a file, and where.

use std::fmt;

use chaperone_call::RuleSource;

/// An error or a warning. It never quotes a line of the file, which may hold a key.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Problem {
    #[serde(flatten)]
    pub source: RuleSource,
    pub message: String,
}

impl Problem {
    pub fn new(source: &RuleSource, message: impl Into<String>) -> Self {
        Self { source: source.clone(), message: message.into() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.source.line {
            0 => write!(f, "{}: {}", self.source.file, self.message),
            _ => write!(f, "{}: {}", self.source, self.message),
        }
    }
}

impl std::error::Error for Problem {}

/// Every error that was found in one pass.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Problems(pub Vec<Problem>);

impl Problems {
    pub(crate) fn add(&mut self, source: &RuleSource, message: impl Into<String>) {
        self.0.push(Problem::new(source, message));
    }

    /// Keeps the error of `result`, so that reading can go on to find more.
    pub(crate) fn keep<T>(&mut self, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.0.push(problem)).ok()
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> = self.0.iter().map(Problem::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for Problems {}

/// The likely fix for a name that is not among `known`, to follow a semicolon.
pub(crate) fn suggest<'a>(wrong: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let mut known: Vec<_> = known.into_iter().collect();
    known.sort_unstable();
    let wrong = wrong.to_lowercase();
    let closest = known
        .iter()
        .map(|name| (strsim::jaro_winkler(&wrong, &name.to_lowercase()), name))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    match closest {
        Some((likeness, name)) if likeness > 0.8 => format!("did you mean `{name}`?"),
        Some(_) if known.len() <= 40 => format!("expected one of: {}", known.join(", ")),
        Some(_) => "check its spelling".into(),
        None => "none is defined".into(),
    }
}

/// `a, b, c and 4 more`.
pub(crate) fn first_few(mut all: impl Iterator<Item = String>, most: usize) -> String {
    let shown = all.by_ref().take(most).collect::<Vec<_>>().join(", ");
    match all.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
