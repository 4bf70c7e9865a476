//! Reads an operation's `parameters` and `requestBody`.

use std::collections::BTreeSet;

use super::{Media, is_form, is_json};
use crate::openapi::document::Node;
use crate::openapi::files::Files;
use crate::openapi::parameter::{Parameter, Place, Style, nest};
use crate::openapi::schemas::{Compiler, Id, Kinds};

/// The first three are to be ignored by the specification. The others are the proxy's to set, or
/// carry the agent's key and never reach the backend.
#[rustfmt::skip]
const NOT_THE_AGENTS: [&str; 9] = [
    "accept", "content-type", "authorization", "host", "content-length", "x-request-id",
    "x-api-key", "api-key", "x-goog-api-key",
];

#[derive(Debug, Default)]
pub(crate) struct Parts {
    pub(super) path: Vec<Parameter>,
    pub(super) query: Vec<Parameter>,
    pub(super) headers: Vec<Parameter>,
    pub(super) cookies: Vec<Parameter>,
    /// The query that its key in `paths` has. An empty value stands for any.
    pub(super) fixed: Vec<(String, String)>,
    pub(super) media: Vec<Media>,
    pub(super) needs_body: bool,
}

pub(crate) struct Builder<'c, 'f> {
    pub compiler: Compiler<'c, 'f>,
    /// The header that the upstream's credential goes in.
    pub credential: Option<&'c str>,
    /// The names under which the API takes a key in the query.
    pub query_keys: Vec<String>,
}

impl Builder<'_, '_> {
    /// `in_path` names the template's parameters, and `query` is what follows its `?`.
    pub fn parts(
        &mut self,
        parameters: &[Node],
        body: Option<&Node>,
        in_path: &[&str],
        query: &str,
    ) -> Parts {
        let mut parts = Parts::default();
        for node in parameters {
            let Some(parameter) = self.parameter(node) else {
                let name = node.text_of("name").unwrap_or("(no name)");
                self.compiler.files.note(
                    "parameters of an unknown place or style are left out",
                    name,
                    node,
                );
                continue;
            };
            let is = |name: &str| name.eq_ignore_ascii_case(&parameter.name);
            let own = match parameter.place {
                Place::Path if !in_path.contains(&parameter.name.as_str()) => {
                    let kind = "path parameters that their path does not have are left out";
                    self.compiler.files.note(kind, &parameter.name, node);
                    continue;
                }
                Place::Header if NOT_THE_AGENTS.into_iter().chain(self.credential).any(is) => {
                    continue;
                }
                Place::Path => &mut parts.path,
                Place::Header => &mut parts.headers,
                Place::Cookie if self.credential.is_some_and(|header| header == "cookie") => {
                    continue;
                }
                Place::Cookie => &mut parts.cookies,
                Place::Query | Place::Form => &mut parts.query,
            };
            // The operation's own come after those of its path, and take their place.
            own.retain(|other| {
                other.name != parameter.name && !(other.place == Place::Header && is(&other.name))
            });
            own.push(parameter);
        }
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            // `?q={q}` only repeats a parameter.
            match value.starts_with('{') {
                true => imply(&mut parts.query, &name, Place::Query),
                false => parts.fixed.push((name.into(), value.into())),
            }
        }
        for name in parts.fixed.iter().map(|(name, _)| name).chain(&self.query_keys) {
            imply(&mut parts.query, name, Place::Query);
        }
        in_path.iter().for_each(|name| imply(&mut parts.path, name, Place::Path));
        nest(&mut parts.query);
        if let Some(body) = body.and_then(|body| self.compiler.files.resolve(body)) {
            parts.media =
                body.entries_of("content").iter().map(|(name, it)| self.media(name, it)).collect();
            parts.needs_body = body.has_flag("required") && !parts.media.is_empty();
        }
        parts
    }

    fn parameter(&mut self, node: &Node) -> Option<Parameter> {
        let name = node.text_of("name")?;
        let place = match node.text_of("in")? {
            "path" => Place::Path,
            "query" => Place::Query,
            "header" => Place::Header,
            "cookie" => Place::Cookie,
            _ => return None,
        };
        let (mut style, explode) = Style::of(node, place)?;
        let mut schema = match node.entries_of("content").first() {
            Some((media, content)) => {
                style = if is_json(&essence(media)) { Style::Json } else { Style::Deep };
                self.compiler.add(content.get("schema"))
            }
            None => self.compiler.add(node.get("schema")),
        };
        if node.get("type").is_some() {
            let kind = "a parameter's `type` is not enforced unless it stands under `schema`";
            self.compiler.files.note(kind, name, node);
        }
        if name.ends_with("[]") && !self.compiler.schemas.view(schema).kinds().has(Kinds::LIST) {
            schema = self.compiler.list_of(schema);
        }
        let (required, allows_empty) =
            (node.has_flag("required"), node.has_flag("allowEmptyValue"));
        Some(Parameter {
            style,
            explode,
            required,
            allows_empty,
            ..Parameter::new(name, place, schema)
        })
    }

    fn media(&mut self, name: &str, node: &Node) -> Media {
        let essence = essence(name);
        let schema = self.compiler.add(node.get("schema"));
        let schema = self.with_fields_of_examples(schema, node);
        let view = self.compiler.schemas.view(schema);
        let is_readable = is_form(&essence) || is_json(&essence) || essence.contains('*');
        if !is_readable && view.kinds().has(Kinds::OBJECT | Kinds::LIST) {
            let kind = "bodies of these types are not checked against their schemas";
            self.compiler.files.note(kind, &essence, node);
        }
        let names = if is_form(&essence) { view.field_names() } else { Vec::new() };
        let named: Vec<_> =
            names.into_iter().map(|it| (it.to_owned(), view.field_ids(it))).collect();
        let field = |(name, schemas): (String, _)| {
            let mut field = Parameter::new(&name, Place::Form, self.compiler.any_of(schemas));
            if let Some(encoding) = node.get("encoding").and_then(|all| all.get(&name)) {
                self.encode(&mut field, encoding);
            }
            field
        };
        let mut fields: Vec<_> = named.into_iter().map(field).collect();
        nest(&mut fields);
        Media { essence, schema, fields }
    }

    /// A field that the body's own example sends is not unknown, even if its schema forgot it.
    fn with_fields_of_examples(&mut self, schema: Id, media: &Node) -> Id {
        let files = &mut *self.compiler.files;
        let examples = examples(media, files);
        let view = self.compiler.schemas.view(schema);
        if examples.is_empty() || view.is_open() || view.forbids_other_fields() {
            return schema;
        }
        let (known, mut more) = (view.field_names(), BTreeSet::new());
        let written_out = examples.iter().filter(|example| example.get("$ref").is_none());
        for (name, value) in written_out.flat_map(Node::entries) {
            // `a[b]` is a spelling of `a`.
            if !known.contains(&name.split('[').next().unwrap_or(name)) && !known.contains(&&**name)
            {
                files.note("fields that only an example names pass with any value", name, value);
                more.insert(Box::from(&**name));
            }
        }
        if more.is_empty() { schema } else { self.compiler.with_fields(schema, more) }
    }

    fn encode(&mut self, field: &mut Parameter, encoding: &Node) {
        let media = encoding.text_of("contentType").map(essence);
        let is_styled = encoding.get("style").or(encoding.get("explode")).is_some();
        match Style::of(encoding, Place::Form) {
            Some(style) if is_styled => (field.style, field.explode) = style,
            _ if media.as_deref().is_some_and(is_json) => field.style = Style::Json,
            _ => {}
        }
        if encoding.get("headers").is_some() || media.is_some_and(|media| !is_json(&media)) {
            let kind = "the content type and headers of a form's part are not checked";
            self.compiler.files.note(kind, &field.name, encoding);
        }
    }
}

/// Those of a content type, and of its schema as a whole.
fn examples(media: &Node, files: &mut Files<'_>) -> Vec<Node> {
    // No file is read for an example's sake, and a broken reference to one is no error.
    let mut resolved = |node: &Node| match node.text_of("$ref") {
        Some(target) if target.starts_with('#') => files.find(node.file, target).ok(),
        _ => Some(node.clone()),
    };
    let schema = media.get("schema").and_then(&mut resolved);
    let named = media.entries_of("examples").iter().filter_map(|(_, example)| resolved(example));
    let mut all: Vec<_> = named.filter_map(|example| example.get("value").cloned()).collect();
    for holder in schema.iter().chain([media]) {
        all.extend(holder.items_of("examples").iter().chain(holder.get("example")).cloned());
    }
    all
}

fn imply(parameters: &mut Vec<Parameter>, name: &str, place: Place) {
    if parameters.iter().all(|known| known.name != name) {
        parameters.push(Parameter::new(name, place, Id::ANY));
    }
}

fn essence(media: &str) -> String {
    media.split(';').next().unwrap_or(media).trim().to_ascii_lowercase()
}
