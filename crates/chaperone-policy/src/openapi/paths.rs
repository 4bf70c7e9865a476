//! The `paths` of a description, as operations with routes.

use std::sync::Arc;

use foldhash::HashMap;
use percent_encoding::percent_decode_str;

use super::described::{Builder, Described, Parts};
use super::document::Node;
use super::files::Files;
use super::naming::{self, Unnamed};
use super::schemas::Compiler;
use super::{Imported, servers};
use crate::Located;
use crate::routes::Route;

const METHODS: [&str; 9] =
    ["get", "put", "post", "delete", "options", "head", "patch", "trace", "query"];

struct Found<'r> {
    key: &'r str,
    method: String,
    node: Node,
    route: Route,
    parts: Parts,
}

pub(super) fn read(root: &Node, credential: Option<&str>, files: &mut Files<'_>) -> Vec<Imported> {
    let query_keys = servers::query_keys(root, files);
    let mut builder = Builder { compiler: Compiler::new(root, files), credential, query_keys };
    let mut found = Vec::new();
    for (key, written) in root.entries_of("paths").iter().filter(|(key, _)| !key.starts_with("x-"))
    {
        let Some(item) = builder.compiler.files.resolve(written) else { continue };
        let beside = written.entries().iter().filter(|(key, _)| item.get(key).is_none());
        for (method, node) in item.entries().iter().chain(beside) {
            if METHODS.contains(&&**method) {
                found.extend(operation(&mut builder, root, key, &item, method, node));
            } else if &**method == "additionalOperations" {
                builder.compiler.files.note("`additionalOperations` are left out", key, node);
            }
        }
    }
    let schemas = Arc::new(builder.compiler.finish());
    if found.is_empty() {
        files.note("the description has no operation", "paths", root);
    }
    note_twins(&found, files);
    let unnamed = found.iter().map(|own| Unnamed {
        id: own.node.text_of("operationId"),
        method: &own.method,
        path: own.key,
    });
    let names = naming::names(&unnamed.collect::<Vec<_>>());
    let import = |(Found { key, method, node, route, parts }, name): (Found<'_>, String)| {
        if node.text_of("operationId") != Some(&name) {
            let kind = "operations whose id is missing, repeated or oddly spelt got these names";
            files.note(kind, &name, &node);
        }
        Imported {
            name,
            route: Located { source: files.source(&node), value: route, from_variable: false },
            described: Arc::new(Described::new(schemas.clone(), parts)),
            method,
            path: key.into(),
            summary: node.text_of("summary").map(Into::into),
        }
    };
    found.into_iter().zip(names).map(import).collect()
}

fn operation<'r>(
    builder: &mut Builder<'_, '_>,
    root: &Node,
    key: &'r str,
    item: &Node,
    method: &str,
    node: &Node,
) -> Option<Found<'r>> {
    let files = &mut *builder.compiler.files;
    let (node, method) = (files.resolve(node)?, method.to_ascii_uppercase());
    let parameters = item.items_of("parameters").iter().chain(node.items_of("parameters"));
    let parameters: Vec<_> = parameters.filter_map(|parameter| files.resolve(parameter)).collect();
    // A fragment is never sent. It only lets a description have one path twice.
    let target = key.split('#').next().unwrap_or(key);
    let target = target.split("{?").next().unwrap_or(target);
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let template = template(path, &parameters, root);
    let Some(route) =
        Route::of_template(&method, &percent_decode_str(&template).decode_utf8_lossy())
    else {
        let kind = "operations whose method or path no call may have are left out";
        files.note(kind, &format!("{method} {key}"), &node);
        return None;
    };
    let own = [&node, item].map(servers::of).into_iter().find(|own| !own.is_empty());
    if let Some(own) = own.filter(|own| !servers::of(root).iter().any(|main| own.contains(main))) {
        let kind = "operations that name these servers of their own go to the upstream's `url` too";
        files.note(kind, own.first().map_or("", String::as_str), &node);
    }
    let in_path: Vec<_> = route.param_names().collect();
    for name in in_path.iter().filter(|name| may_hold_slashes(name, path, &parameters)) {
        if !template.ends_with(&format!("{{*{name}}}")) {
            let kind =
                "a slash is refused in these parameters, as their paths can go on after them";
            files.note(kind, name, &node);
        }
    }
    let parts = builder.parts(&parameters, node.get("requestBody"), &in_path, query);
    Some(Found { key, method, node, route, parts })
}

/// The path as a `match` would write it. Its last parameter takes slashes if the description says
/// so in one of the usual ways, and no longer path could be mistaken for such a value.
fn template(path: &str, parameters: &[Node], root: &Node) -> String {
    let plain = path.replace("{+", "{").replace("+}", "}");
    let rest = plain.strip_suffix('}').and_then(|open| open.rsplit_once("/{"));
    let Some((start, name)) = rest.filter(|(_, name)| !name.contains(['{', '}', '/', '*'])) else {
        return plain;
    };
    let is_marked = may_hold_slashes(name, path, parameters);
    let is_extended = || {
        let is_open = |segment: &str| segment.starts_with('{');
        root.entries_of("paths").iter().any(|(other, _)| {
            let mut theirs = other.split('/');
            let mut is_same =
                |own| theirs.next().is_some_and(|it| it == own || (is_open(it) && is_open(own)));
            plain.split('/').all(&mut is_same) && theirs.next().is_some()
        })
    };
    if is_marked && !is_extended() { format!("{start}/{{*{name}}}") } else { plain }
}

fn may_hold_slashes(name: &str, path: &str, parameters: &[Node]) -> bool {
    let is_marked =
        |node: &Node| node.has_flag("x-multi-segment") || node.has_flag("x-ms-skip-url-encoding");
    path.contains(&format!("{{{name}+}}"))
        || path.contains(&format!("{{+{name}}}"))
        || parameters.iter().any(|it| it.text_of("name") == Some(name) && is_marked(it))
}

fn note_twins(found: &[Found<'_>], files: &mut Files<'_>) {
    let mut seen = HashMap::default();
    for own in found {
        let query = own.key.split_once('?').map(|(_, query)| query);
        if let Some(first) = seen.insert((own.route.outline(), query), own.key) {
            let kind = "operations share these routes, and a call counts as the first that it \
                        fits; give them the same grants and rules";
            files.note(
                kind,
                &format!("{} {}", own.method, first.split('#').next().unwrap_or(first)),
                &own.node,
            );
        }
    }
}
