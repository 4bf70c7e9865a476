//! What a description says of one operation's requests.

mod build;
mod params;
mod request;

use std::sync::Arc;

use chaperone_call::Value;
use http::HeaderMap;

pub(super) use build::{Builder, Parts};

use super::parameter::{Parameter, Place, Style};
use super::schemas::{Id, Kinds, Schemas, View};
use crate::BODY_PARAM;

pub type Fields = Vec<(String, Value)>;

#[derive(Debug)]
pub struct Described {
    schemas: Arc<Schemas>,
    parts: Parts,
}

/// One of the content types that a body may have.
#[derive(Debug)]
struct Media {
    /// In lower case and without parameters. It may have a `*`.
    essence: String,
    schema: Id,
    /// Only for a form or multipart.
    fields: Vec<Parameter>,
}

/// A request, place by place.
#[derive(Clone, Copy)]
pub struct Sent<'a> {
    pub path: &'a [(String, Value)],
    pub query: &'a [(String, Value)],
    pub headers: &'a HeaderMap,
    /// The content type without its parameters.
    pub media: &'a str,
    pub body: SentBody<'a>,
}

#[derive(Clone, Copy)]
pub enum SentBody<'a> {
    Empty,
    Json(&'a Value),
    Form(&'a [(String, Value)]),
    /// Text, or bytes as a file.
    Other(&'a Value),
}

/// A request that fits, with its text unpacked into lists and objects.
#[derive(Debug, Default)]
pub struct Reading {
    pub path: Fields,
    pub query: Fields,
    pub form: Fields,
}

impl Described {
    pub(super) fn new(schemas: Arc<Schemas>, parts: Parts) -> Self {
        Self { schemas, parts }
    }

    /// Whether it describes a body, and one without fields that a rule could miss.
    pub fn takes_raw_body(&self) -> bool {
        let has_fields = |media: &Media| self.view(media.schema).kinds().has(Kinds::OBJECT);
        !self.parts.media.is_empty() && !self.parts.media.iter().any(has_fields)
    }

    /// Whether a part of a multipart body is JSON, even if it comes as a file.
    pub fn takes_json_part(&self, name: &str) -> bool {
        let mut fields = self.parts.media.iter().flat_map(|media| &media.fields);
        fields.find(|field| field.name == name).is_some_and(|field| {
            let view = self.view(field.schema);
            let kinds = view.kinds() | view.items().kinds();
            (field.style == Style::Json || kinds.has(Kinds::OBJECT))
                && !view.takes_any_string()
                && !view.items().takes_any_string()
        })
    }

    /// Whether a parameter of the path is written as `;name=value`.
    pub fn is_matrix(&self, name: &str) -> bool {
        self.parts.path.iter().any(|own| own.name == name && own.style == Style::Matrix)
    }

    /// How many fields its key in `paths` fixes, as `/responses?beta=true` does one.
    pub(crate) fn fixed_fields(&self) -> usize {
        self.parts.fixed.len()
    }

    fn view(&self, id: Id) -> View<'_> {
        self.schemas.view(id)
    }

    /// What a call's params may hold at their top, each under the names that lead to it.
    pub(super) fn fields(&self) -> Vec<(Vec<&str>, View<'_>)> {
        let Parts { path, query, media, .. } = &self.parts;
        let named = path.iter().chain(query).chain(media.iter().flat_map(|media| &media.fields));
        let mut fields: Vec<_> = named
            .map(|own| (own.steps.iter().map(String::as_str).collect(), self.view(own.schema)))
            .collect();
        for media in media.iter().filter(|media| !media.is_form()) {
            let view = self.view(media.schema);
            fields
                .extend(view.field_names().into_iter().map(|name| (vec![name], view.field(name))));
            if view.kinds().has(Kinds::LIST | Kinds::SCALAR) || view.kinds().is_empty() {
                fields.push((vec![BODY_PARAM], view));
            }
        }
        fields
    }

    pub fn field_names(&self) -> Vec<&str> {
        let mut names: Vec<_> =
            self.fields().iter().filter_map(|it| it.0.first().copied()).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// Whether its body may have fields besides those.
    pub fn is_open(&self) -> bool {
        self.parts.media.iter().map(|media| self.view(media.schema)).any(|view| {
            view.is_open() && (view.kinds().is_empty() || view.kinds().has(Kinds::OBJECT))
        })
    }

    /// Whether every place that has this field has it as a list.
    pub(crate) fn is_list(&self, name: &str) -> bool {
        let mut own = self.fields().into_iter().filter(|(steps, _)| *steps == [name]).peekable();
        own.peek().is_some() && own.all(|(_, view)| view.kinds().has(Kinds::LIST))
    }

    /// An empty value of the right type for each field that a call must have.
    pub(crate) fn blanks(&self) -> Vec<(String, serde_json::Value)> {
        let blank = |name: &str, view: View<'_>| {
            let kind = view.kinds().name_among(Kinds::SCALAR | Kinds::LIST | Kinds::OBJECT);
            (!view.is_read_only()).then(|| (name.into(), crate::schema::blank(kind)))
        };
        let query = self.parts.query.iter().filter(|own| own.required && own.place == Place::Query);
        let mut blanks: Vec<_> =
            query.filter_map(|own| blank(&own.name, self.view(own.schema))).collect();
        if let Some(media) = self.parts.media.first() {
            let body = View::certain(&self.schemas, media.schema);
            blanks.extend(body.required().filter_map(|name| blank(name, body.field(name))));
        }
        blanks
    }
}

impl Media {
    fn is_form(&self) -> bool {
        is_form(&self.essence)
    }
}

fn is_form(essence: &str) -> bool {
    matches!(essence, "application/x-www-form-urlencoded" | "multipart/form-data")
}

fn is_json(essence: &str) -> bool {
    matches!(essence, "application/json" | "text/json") || essence.ends_with("+json")
}
