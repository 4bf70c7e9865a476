//! From a method and a path to the operation that describes them.
//!
//! An ordinary router would give `/users/ADMIN/` to `/users/{id}`, while many backends give it to
//! `/users/admin`. So the search here is as lenient as any backend, and the route that it finds
//! must then match exactly.

use std::str::FromStr;
use std::sync::Arc;

use chaperone_call::{Params, Value};
use foldhash::HashMap;

use crate::Operation;

/// The `match` of an operation: `GET|POST /tickets/{id}`, `* /files/{*rest}`.
#[derive(Clone, Debug)]
pub(crate) struct Route {
    /// Empty for `*`.
    methods: Vec<String>,
    segments: Vec<Segment>,
}

#[derive(Clone, Debug)]
enum Segment {
    Literal(String),
    Param { before: String, name: String, after: String },
    Rest(String),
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
    /// By the text before and after the parameter, the most specific first.
    params: Vec<((String, String), Routes)>,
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
                Segment::Param { before, after, .. } => node.param(fold(before), fold(after)),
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
    fn param(&mut self, before: String, after: String) -> &mut Routes {
        let key = (before, after);
        let index = self.params.iter().position(|(other, _)| *other == key).unwrap_or_else(|| {
            let weight = |key: &(String, String)| key.0.len() + key.1.len();
            let index = self.params.partition_point(|(other, _)| weight(other) >= weight(&key));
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
                .filter(|((before, after), _)| (before.len() + after.len() > 0) == affixed)
                .filter(|((before, after), _)| between(segment, before, after).is_some())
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
    text.chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect()
}

fn between<'s>(segment: &'s str, before: &str, after: &str) -> Option<&'s str> {
    segment.strip_prefix(before)?.strip_suffix(after).filter(|value| !value.is_empty())
}

impl Route {
    pub fn param_names(&self) -> impl Iterator<Item = &str> {
        self.segments.iter().filter_map(|segment| match segment {
            Segment::Literal(_) => None,
            Segment::Param { name, .. } | Segment::Rest(name) => Some(name.as_str()),
        })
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
                Segment::Param { before, name, after } => {
                    params.push(name, Value::Text(between(text, before, after)?.into()));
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
        let route = Self { methods, segments: segments.map_err(wrong)? };
        if route.segments.iter().rev().skip(1).any(|s| matches!(s, Segment::Rest(_))) {
            return Err(wrong("`{*rest}` can only stand last"));
        }
        let names: foldhash::HashSet<_> = route.param_names().collect();
        if names.len() < route.param_names().count() {
            return Err(wrong("two parameters have the same name"));
        }
        drop(names);
        Ok(route)
    }
}

#[rustfmt::skip]
const METHODS: [&str; 18] = [
    "GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "QUERY", "SEARCH", "REPORT",
    "PURGE", "PROPFIND", "PROPPATCH", "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK",
];

impl FromStr for Segment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let Some((before, rest)) = text.split_once('{') else {
            return match text {
                _ if text.contains('*') => Err("the rest of a path is written `{*rest}`"),
                _ if text.starts_with(':') || text.contains('}') => Err("a parameter is `{name}`"),
                _ => Ok(Self::Literal(text.into())),
            };
        };
        let (name, after) = rest.split_once('}').ok_or("a `{` is not closed")?;
        match name.strip_prefix('*') {
            _ if rest.contains('{') || after.contains('}') => Err("a segment has one parameter"),
            _ if matches!(name, "" | "*") => Err("a parameter needs a name"),
            Some(name) if before.is_empty() && after.is_empty() => Ok(Self::Rest(name.into())),
            Some(_) => Err("`{*rest}` takes a whole segment"),
            None => {
                Ok(Self::Param { before: before.into(), name: name.into(), after: after.into() })
            }
        }
    }
}

crate::units::deserialize_from_text!(Route);

#[cfg(test)]
mod tests;
