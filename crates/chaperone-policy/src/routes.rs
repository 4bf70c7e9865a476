//! From a method and a path to the operation that describes them.
//!
//! An ordinary router would give `/users/ADMIN/` to `/users/{id}`, while many backends give it to
//! `/users/admin`. So the search here is as lenient as any backend, and the route that it finds
//! must then match exactly.

mod segment;

use std::str::FromStr;
use std::sync::Arc;

use chaperone_call::{Params, Value};
use foldhash::HashMap;

use crate::Operation;
use segment::{Frame, Segment};

/// The `match` of an operation: `GET|POST /tickets/{id}`, `* /files/{*rest}`.
#[derive(Clone, Debug)]
pub(crate) struct Route {
    /// Empty for `*`.
    methods: Vec<String>,
    segments: Vec<Segment>,
}

#[derive(Debug)]
pub struct Routed<'a> {
    pub operation: &'a Arc<Operation>,
    pub path_params: Params,
}

#[derive(Debug)]
pub enum Unrouted<'a> {
    Undescribed,
    /// The path is another spelling of this operation's.
    Resembles(&'a Arc<Operation>),
}

/// The routes of one upstream, as a tree of folded segments.
#[derive(Debug, Default)]
pub(crate) struct Routes {
    literals: HashMap<String, Routes>,
    /// By the text around the parameters, the most specific first.
    params: Vec<(Frame, Routes)>,
    rest: Vec<(Route, Arc<Operation>)>,
    ends: Vec<(Route, Arc<Operation>)>,
}

impl Routes {
    /// Fails with the operation that already has this route.
    pub fn add(&mut self, route: &Route, operation: &Arc<Operation>) -> Result<(), Arc<Operation>> {
        let mut node = self;
        for segment in &route.segments {
            node = match segment {
                Segment::Literal(text) if text.is_empty() => node,
                Segment::Literal(text) => node.literals.entry(fold(text)).or_default(),
                Segment::Params { frame, .. } => node.param(frame.folded()),
                Segment::Rest(_) => node,
            };
        }
        let takes_rest = matches!(route.segments.last(), Some(Segment::Rest(_)));
        let routes = if takes_rest { &mut node.rest } else { &mut node.ends };
        if let Some((_, other)) = routes.iter().find(|(other, _)| other.clashes_with(route)) {
            return Err(other.clone());
        }
        routes.push((route.clone(), operation.clone()));
        routes.sort_by_key(|(route, _)| route.methods.is_empty());
        Ok(())
    }

    #[expect(clippy::indexing_slicing, reason = "the index was just found or inserted")]
    fn param(&mut self, key: Frame) -> &mut Routes {
        let index = self.params.iter().position(|(other, _)| *other == key).unwrap_or_else(|| {
            let index = self.params.partition_point(|(other, _)| other.weight() >= key.weight());
            self.params.insert(index, (key, Routes::default()));
            index
        });
        &mut self.params[index].1
    }

    /// `path` is percent-decoded, and starts with a slash.
    pub fn find(&self, method: &str, path: &str) -> Result<Routed<'_>, Unrouted<'_>> {
        let path = path.strip_prefix('/').unwrap_or(path);
        let candidates = self.search(method, &fold(path)).ok_or(Unrouted::Undescribed)?;
        let mut candidates = candidates.iter().filter(|(route, _)| route.takes(method));
        let first = candidates.clone().next().ok_or(Unrouted::Undescribed)?;
        candidates
            .find_map(|(route, operation)| {
                Some(Routed { operation, path_params: route.bind(path)? })
            })
            .ok_or(Unrouted::Resembles(&first.1))
    }

    fn search<'r>(&'r self, method: &str, path: &str) -> Option<&'r [(Route, Arc<Operation>)]> {
        // Most backends give a HEAD to the handler of GET, so no wider route may take it instead.
        let runs = |route: &Route| route.takes(method) || (method == "HEAD" && route.takes("GET"));
        let taking = |routes: &'r [(Route, Arc<Operation>)]| {
            routes.iter().any(|(route, _)| runs(route)).then_some(routes)
        };
        if path.is_empty() {
            return taking(&self.ends);
        }
        let (segment, rest) = path.split_once('/').unwrap_or((path, ""));
        let literal = |text: &str| self.literals.get(text)?.search(method, rest);
        // Some backends trim a segment, and some read what follows a dot as a format.
        let stem = || segment.rsplit_once('.').filter(|_| rest.is_empty()).map(|(stem, _)| stem);
        let params = |affixed: bool| {
            self.params
                .iter()
                .filter(|(frame, _)| (frame.weight() > 0) == affixed)
                .filter(|(frame, _)| frame.cut(segment, &mut |_| {}).is_some())
                .find_map(|(_, node)| node.search(method, rest))
        };
        literal(segment)
            .or_else(|| literal(segment.trim()))
            .or_else(|| params(true))
            .or_else(|| literal(stem()?))
            .or_else(|| params(false))
            .or_else(|| taking(&self.rest))
    }
}

fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    chaperone_call::letters::caseless(text).collect()
}

impl Route {
    /// From the path of an OpenAPI file, in which `*` and `:` are plain text.
    pub fn of_template(method: &str, path: &str) -> Option<Self> {
        let segment = |text: &str| match text.contains(['{', '}']) {
            true => text.parse(),
            false => Ok(Segment::Literal(text.into())),
        };
        let segments = path.strip_prefix('/').unwrap_or(path).split('/').map(segment);
        let route = Self::new(vec![method.into()], segments.collect::<Result<_, _>>().ok()?);
        route
            .ok()
            .filter(|_| METHODS.contains(&method) && !path.contains("//") && !path.contains(';'))
    }

    fn new(methods: Vec<String>, segments: Vec<Segment>) -> Result<Self, &'static str> {
        let route = Self { methods, segments };
        if route.segments.iter().rev().skip(1).any(|s| matches!(s, Segment::Rest(_))) {
            return Err("`{*rest}` can only stand last");
        }
        if route.param_names().collect::<foldhash::HashSet<_>>().len() < route.param_names().count()
        {
            return Err("two parameters have the same name");
        }
        Ok(route)
    }

    /// The same for two routes that differ only in the names of their parameters.
    pub fn outline(&self) -> String {
        let segments: Vec<_> = self.segments.iter().map(Segment::outline).collect();
        format!("{} /{}", self.methods.join("|"), segments.join("/"))
    }

    pub fn param_names(&self) -> impl Iterator<Item = &str> {
        self.segments.iter().flat_map(Segment::names).map(String::as_str)
    }

    pub fn only_reads(&self) -> bool {
        !self.methods.is_empty() && self.methods.iter().all(|m| m == "GET" || m == "HEAD")
    }

    pub fn method_for<'a>(&'a self, asked: Option<&'a str>) -> &'a str {
        let own =
            self.methods.iter().min_by_key(|method| matches!(method.as_str(), "GET" | "HEAD"));
        asked.filter(|asked| self.takes(asked)).or(own.map(String::as_str)).unwrap_or("POST")
    }

    fn takes(&self, method: &str) -> bool {
        self.methods.is_empty() || self.methods.iter().any(|own| own == method)
    }

    /// For two routes that end at the same node of the tree.
    fn clashes_with(&self, other: &Self) -> bool {
        let same_method = (self.methods.is_empty() && other.methods.is_empty())
            || self.methods.iter().any(|method| other.methods.contains(method));
        let same_spelling = self.segments.iter().zip(&other.segments).all(|pair| match pair {
            (Segment::Literal(own), Segment::Literal(theirs)) => own == theirs,
            (Segment::Params { frame, .. }, Segment::Params { frame: theirs, .. }) => {
                frame == theirs
            }
            _ => true,
        });
        same_method && same_spelling && self.segments.len() == other.segments.len()
    }

    /// The path's parameters, if it is spelled exactly as this route is.
    fn bind(&self, path: &str) -> Option<Params> {
        let mut params = Params::default();
        let mut rest = Some(path);
        for segment in &self.segments {
            let all = rest?;
            let (text, after_it) = all.split_once('/').map_or((all, None), |(a, b)| (a, Some(b)));
            rest = after_it;
            match segment {
                Segment::Literal(literal) => (literal == text).then_some(())?,
                Segment::Params { frame, names } => {
                    let mut names = names.iter();
                    frame.cut(text, &mut |value| {
                        if let Some(name) = names.next() {
                            params.push(name, Value::Text(value.into()));
                        }
                    })?;
                }
                Segment::Rest(name) => {
                    params.push(name, Value::Text(all.into()));
                    rest = None;
                }
            }
        }
        rest.is_none().then_some(params)
    }
}

impl FromStr for Route {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = |cause: &str| format!("{cause}; write it like `GET|POST /tickets/{{id}}`");
        let (methods, path) = text.split_once('/').ok_or_else(|| wrong("it has no path"))?;
        let methods = match methods.trim() {
            "*" => Vec::new(),
            names => names.split('|').map(|name| name.trim().to_ascii_uppercase()).collect(),
        };
        if let Some(unknown) = methods.iter().find(|name| !METHODS.contains(&name.as_str())) {
            return Err(match unknown.as_str() {
                "" => wrong("it has no method"),
                _ => wrong(&format!("`{unknown}` is not an HTTP method")),
            });
        }
        if path.contains(['?', '#', ';']) || text.contains("//") {
            return Err(wrong("a path holds no host, query, `;` or `//`"));
        }
        let segments = path.split('/').map(str::parse).collect::<Result<Vec<Segment>, _>>();
        segments.and_then(|segments| Self::new(methods, segments)).map_err(wrong)
    }
}

#[rustfmt::skip]
const METHODS: [&str; 18] = [
    "GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "QUERY", "SEARCH", "REPORT",
    "PURGE", "PROPFIND", "PROPPATCH", "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK",
];

crate::units::deserialize_from_text!(Route);

#[cfg(test)]
mod tests;
