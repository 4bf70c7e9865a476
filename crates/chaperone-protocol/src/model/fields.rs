//! Short ways to read the fields of a provider's JSON.

use std::borrow::Cow;

use chaperone_call::json::{Kind, Node};

/// A field that is there and not null.
pub fn given<'n, 'a>(node: &'n Node<'a>, name: &str) -> Option<&'n Node<'a>> {
    node.get(name).filter(|value| !matches!(value.kind, Kind::Null))
}

/// A string field; empty if there is none.
pub fn text<'n>(node: &'n Node<'_>, name: &str) -> &'n str {
    node.get(name).and_then(Node::as_str).unwrap_or_default()
}

/// The values of a field under every spelling, with a list taken apart.
///
/// Gemini reads camelCase and snake_case, and takes one value where a list is due. Servers written
/// in Go ignore case.
pub fn each<'n, 'a>(node: &'n Node<'a>, name: &'static str) -> impl Iterator<Item = &'n Node<'a>> {
    let values = node.fields().iter().filter(move |(key, _)| is_spelling_of(key, name));
    values.flat_map(|(_, value)| match &value.kind {
        Kind::Null => &[],
        Kind::List(items) => items.as_slice(),
        _ => std::slice::from_ref(value),
    })
}

pub fn first<'n, 'a>(node: &'n Node<'a>, name: &'static str) -> Option<&'n Node<'a>> {
    each(node, name).next()
}

pub fn count(node: &Node<'_>, name: &'static str) -> Option<u64> {
    first(node, name)?.as_u64()
}

pub fn is_spelling_of(key: &str, name: &str) -> bool {
    folded(key).eq(folded(name))
}

/// Whether two names of an object could be taken for one. Go folds some letters onto ASCII ones.
pub fn has_two_spellings(object: &Node<'_>) -> bool {
    // A sort reads some names very often, and one can be a megabyte of underscores.
    let names = object.fields().iter().map(|(name, _)| match name.len() {
        ..64 => Cow::Borrowed(name.as_str()),
        _ => Cow::Owned(name.replace('_', "")),
    });
    let mut names: Vec<_> = names.collect();
    names.sort_unstable_by(|one, other| folded(one).cmp(folded(other)));
    names.windows(2).any(|pair| matches!(pair, [one, other] if is_spelling_of(one, other)))
        || !names.iter().all(|name| name.is_ascii())
}

/// A name without what tells its spellings apart.
pub fn folded(name: &str) -> impl Iterator<Item = u8> {
    name.bytes().filter(|byte| *byte != b'_').map(|byte| byte.to_ascii_lowercase())
}

/// A value as it is written in the body that it was parsed from.
pub fn raw<'b>(body: &'b [u8], node: &Node<'_>) -> &'b str {
    body.get(node.span.clone()).and_then(|raw| str::from_utf8(raw).ok()).unwrap_or_default()
}

/// An object written again with only the fields that `keep` picks, each followed by a comma.
pub fn members(body: &[u8], object: &Node<'_>, keep: impl Fn(&str) -> bool) -> String {
    let kept = object.fields().iter().filter(|(name, _)| keep(name));
    kept.map(|(name, value)| format!("{}:{},", crate::splice::quote(name), raw(body, value)))
        .collect()
}

/// The [`members`] that each event of a stream repeats, for the events that are written here.
pub fn envelope(body: &[u8], event: &Node<'_>) -> String {
    const MAX_BYTES: usize = 8 << 10;
    let is_repeated =
        |name: &str| matches!(name, "id" | "object" | "created" | "model" | "item_id");
    // It is copied for each text that is open, so one of any size could fill the memory.
    Some(members(body, event, is_repeated)).filter(|all| all.len() <= MAX_BYTES).unwrap_or_default()
}
