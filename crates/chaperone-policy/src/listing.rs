//! A policy file as an operator may see it: line for line, without its secrets.
//!
//! Comments go too, as an old key is often left in one.

use std::ops::Range;
use std::sync::Arc;

use chaperone_call::KEY_PREFIX;
use chaperone_detect::private::{self, Kind};
use granit_parser::{Event, Parser};
use serde::Serialize;

const HIDDEN: &str = "(hidden)";
/// Whatever stands under one of these names is hidden.
const SECRET_NAMES: [&str; 7] =
    ["keys", "key", "secret", "webhook", "token", "password", "credential"];
/// In these, the names are those of an operation's params.
const PARAM_RULES: [&str; 3] = ["schema", "guards", "origins"];

#[derive(Debug, Serialize)]
pub struct Listing {
    pub file: Arc<str>,
    pub lines: Vec<String>,
}

struct Scalar {
    span: Range<usize>,
    anchor: usize,
    is_secret: bool,
}

/// A list or a mapping that is being read.
#[derive(Default)]
struct Open {
    is_mapping: bool,
    /// The name whose value comes next.
    name: Option<String>,
    anchor: usize,
    first_scalar: usize,
}

impl Listing {
    /// `text` has parsed already.
    pub(crate) fn of(file: Arc<str>, text: &str) -> Self {
        let (mut shown, mut end) = (String::new(), 0);
        for Scalar { span, is_secret, .. } in scalars(text) {
            let (Some(gap), Some(written)) = (text.get(end..span.start), text.get(span.clone()))
            else {
                continue;
            };
            push_without_comments(&mut shown, gap);
            if (is_secret && !is_only_a_variable(written)) || looks_secret(written) {
                shown.push_str(HIDDEN);
                shown.extend(written.matches('\n'));
                // A block's span runs on to where the next name begins.
                let indent = written.rsplit_once('\n').map_or("", |(_, last)| last);
                shown.push_str(if indent.trim().is_empty() { indent } else { "" });
            } else {
                shown.push_str(written);
            }
            end = span.end;
        }
        push_without_comments(&mut shown, text.get(end..).unwrap_or_default());
        Self { file, lines: shown.lines().map(|line| line.trim_end().into()).collect() }
    }
}

fn scalars(text: &str) -> Vec<Scalar> {
    let (mut scalars, mut open) = (Vec::<Scalar>::new(), Vec::<Open>::new());
    // The scalars of each anchored collection, and the anchors that a secret refers to.
    let (mut anchored, mut secret_anchors) = (Vec::new(), Vec::new());
    for (event, span) in Parser::new_from_str(text).map_while(Result::ok) {
        let is_secret = is_under_a_secret_name(&open);
        let mut name = String::new();
        match event {
            Event::SequenceStart { anchor_id: anchor, .. }
            | Event::MappingStart { anchor_id: anchor, .. } => {
                let is_mapping = matches!(event, Event::MappingStart { .. });
                open.push(Open { is_mapping, name: None, anchor, first_scalar: scalars.len() });
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let closed = open.pop().filter(|closed| closed.anchor != 0);
                anchored.extend(closed.map(|at| (at.anchor, at.first_scalar..scalars.len())));
            }
            Event::Alias { anchor_id, .. } => secret_anchors.extend(is_secret.then_some(anchor_id)),
            Event::Scalar { value, anchor_id: anchor, .. } => {
                let is_name = open.last().is_some_and(|at| at.is_mapping && at.name.is_none());
                let is_secret = is_secret && !(is_name && is_field_name(&value));
                let span = span.byte_range().filter(|_| !value.is_empty());
                scalars.extend(span.map(|span| Scalar { span, anchor, is_secret }));
                name = value.into_owned();
            }
            _ => continue,
        }
        if let Some(mapping) = open.last_mut().filter(|at| at.is_mapping) {
            mapping.name = mapping.name.is_none().then_some(name);
        }
    }
    secret_anchors.sort_unstable();
    let is_secret = |anchor: &usize| secret_anchors.binary_search(anchor).is_ok();
    for (_, range) in anchored.into_iter().filter(|(anchor, _)| is_secret(anchor)) {
        scalars.get_mut(range).into_iter().flatten().for_each(|scalar| scalar.is_secret = true);
    }
    scalars.iter_mut().for_each(|scalar| scalar.is_secret |= is_secret(&scalar.anchor));
    scalars
}

fn is_under_a_secret_name(open: &[Open]) -> bool {
    let names = open.iter().filter_map(|at| at.name.as_deref()).enumerate();
    // The second name is one that the operator chose, for an agent or an operation.
    let keys = names.filter(|(depth, _)| *depth != 1).map(|(_, name)| name);
    keys.take_while(|name| !PARAM_RULES.contains(name)).any(|name| SECRET_NAMES.contains(&name))
}

fn is_field_name(name: &str) -> bool {
    SECRET_NAMES.contains(&name) || ["url", "expires"].contains(&name)
}

/// `${NAME}` or `${NAME:-}`. Any other default may be a secret itself.
fn is_only_a_variable(written: &str) -> bool {
    let inside = written.trim_matches(['"', '\'']).strip_prefix("${");
    let name = inside.and_then(|rest| rest.strip_suffix(":-}").or(rest.strip_suffix('}')));
    name.is_some_and(|name| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'))
}

fn looks_secret(written: &str) -> bool {
    written.contains(KEY_PREFIX)
        || !private::find(written, [Kind::Secret].into_iter().collect()).is_empty()
}

/// Between two scalars, a `#` can only begin a comment.
fn push_without_comments(shown: &mut String, gap: &str) {
    for line in gap.split_inclusive('\n') {
        let Some((before, comment)) = line.split_once('#') else {
            shown.push_str(line);
            continue;
        };
        shown.push_str(before);
        shown.extend(comment.matches('\n'));
    }
}

#[cfg(test)]
mod tests;
