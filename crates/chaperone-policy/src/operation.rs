//! One thing that an agent can do, and the rules that hold for whoever does it.

use std::sync::{Arc, OnceLock};

use chaperone_call::{FieldPath, RuleSource, shown};
use chaperone_detect::private::{Kind, Kinds};
use chaperone_detect::recall::{Origins, Trusted};
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::guard::{self, Guards};
use crate::openapi::Described;
use crate::problem::suggest;
use crate::review::check_origin;
use crate::routes::Route;
use crate::yaml::ShortOrFull;
use crate::{
    Condition, Entries, Located, Names, OneOrMany, Problems, Rate, Schema, Sensitivity, Span, Usd,
};

/// The param that holds a body which is not an object: a JSON list, or plain text.
pub const BODY_PARAM: &str = "_body";

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Operation {
    #[serde(skip)]
    pub name: String,
    /// `None` for a tool, a function or a model operation that has no entry of its own.
    #[serde(skip)]
    pub source: Option<RuleSource>,
    #[serde(rename = "match")]
    pub(crate) route: Option<Located<Route>>,
    #[serde(rename = "schema")]
    written_schema: Option<Located<serde_json::Value>>,
    #[serde(skip)]
    pub schema: Option<Located<Schema>>,
    /// What an OpenAPI file says of its requests. That holds as well as `schema`.
    #[serde(skip)]
    pub described: Option<Located<Arc<Described>>>,
    #[serde(skip)]
    pub(crate) twins: OnceLock<Vec<Arc<Operation>>>,
    #[serde(skip)]
    takes_unknown_fields: bool,
    pub free_text: OneOrMany<FieldPath>,
    /// Accepts a body that cannot be read into params, though rules read params.
    pub raw_body: bool,
    /// Lets through what its rules would refuse or hold, and records that they would have.
    pub shadow: bool,
    pub guards: Guards,
    pub rate: Located<OneOrMany<Rate>>,
    /// At most this many calls in any second.
    pub burst: Option<Located<u64>>,
    #[serde(deserialize_with = "approval")]
    pub approval: Option<Located<ApprovalRule>>,
    pub(crate) acts: Option<bool>,
    pub reads: OneOrMany<Reads>,
    #[serde(deserialize_with = "origins")]
    pub origins: Vec<(FieldPath, Located<Origins>)>,
    pub returns: Returns,
    /// The most that a session may have read and still call it.
    pub destination: Option<Located<Sensitivity>>,
    /// What one call takes from a USD budget.
    pub price: Option<Usd>,
    /// Params for a person to fill in: those of its path, and those that its schema requires.
    #[serde(skip)]
    pub example: serde_json::Map<String, serde_json::Value>,
    /// Every name that the rules above read.
    #[serde(skip)]
    pub names: Names,
    #[serde(skip)]
    pub(crate) is_model_request: bool,
}

/// The labels that, with `acts`, make up the Rule of Two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reads {
    Untrusted,
    Sensitive,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ApprovalRule {
    /// `None` asks for every call.
    pub when: Option<Condition>,
    /// How long a held call waits for the answer before it is refused.
    pub wait: Option<Span>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Returns {
    #[serde(deserialize_with = "trusted")]
    pub trusted: Trusted,
    #[serde(deserialize_with = "kinds")]
    pub redact: Kinds,
    /// Takes scripts, comments and hidden elements out of HTML.
    pub strip_html: bool,
    /// In characters, for a plain text and for each string of JSON.
    pub max_length: Option<usize>,
    /// Withholds a result that holds an image, a sound or any other file that is not text.
    pub text_only: bool,
    pub sensitivity: Sensitivity,
}

pub(crate) fn kinds<'de, D: Deserializer<'de>>(list: D) -> Result<Kinds, D::Error> {
    Ok(OneOrMany::<Kind>::deserialize(list)?.0.into_iter().collect())
}

impl Returns {
    pub fn has_filters(&self) -> bool {
        !self.redact.is_empty() || self.strip_html || self.text_only || self.max_length.is_some()
    }

    pub fn is_all_trusted(&self) -> bool {
        matches!(self.trusted, Trusted::Everything)
    }
}

impl Operation {
    pub(crate) fn without_rules(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// Its name for a reason or a record. That of a tool without an entry is the agent's text.
    pub fn shown_name(&self) -> &str {
        let is_known = self.source.is_some() || self.is_model_request;
        let is_plain = self.name.split(['.', '/']).all(|part| shown(part) == part);
        if is_known || (is_plain && self.name.len() <= 128) { &self.name } else { "(not shown)" }
    }

    /// Whether a call changes something or sends data out. `method` is empty for a tool.
    pub fn acts(&self, method: &str) -> bool {
        self.acts.unwrap_or(!self.is_model_request && !matches!(method, "GET" | "HEAD"))
    }

    /// The method of a call that names this operation rather than a path: the one asked for if
    /// the route takes it, and otherwise one that acts if any does. Empty for a tool.
    pub fn usual_method<'a>(&'a self, asked: Option<&'a str>) -> &'a str {
        self.route.as_ref().map_or("", |route| route.method_for(asked))
    }

    pub(crate) fn may_act(&self) -> bool {
        let only_reads = self.route.as_ref().is_some_and(|route| route.only_reads());
        self.acts(if only_reads { "GET" } else { "" })
    }

    /// Whether its params are a conversation for a model, and its result the model's own words.
    pub fn is_model_request(&self) -> bool {
        self.is_model_request
    }

    /// The parameters that its path gives.
    pub fn path_params(&self) -> impl Iterator<Item = &str> {
        self.route.iter().flat_map(|route| route.param_names())
    }

    /// The other operations to which an OpenAPI file gives this one's route.
    pub fn twins(&self) -> &[Arc<Operation>] {
        self.twins.get().map_or(&[], Vec::as_slice)
    }

    /// Whether its `schema` lets in what its OpenAPI file does not know.
    pub fn takes_unknown_fields(&self) -> bool {
        self.takes_unknown_fields
    }

    /// A likely fix, if every call that has this top-level field is refused.
    pub(crate) fn lacks(&self, name: &str) -> Option<String> {
        let closed =
            self.described.as_ref().filter(|own| !own.is_open() && !self.takes_unknown_fields);
        match closed.map(|described| described.field_names()) {
            Some(known) if !known.contains(&name) => Some(suggest(name, known)),
            _ => self.schema.as_ref()?.lacks(name),
        }
    }

    /// Compiles what depends on more than one key.
    pub(crate) fn compile(&mut self, problems: &mut Problems) {
        self.example = self.path_params().map(|name| (name.into(), "".into())).collect();
        self.example.extend(self.described.iter().flat_map(|described| described.blanks()));
        if let Some(Located { source, value, from_variable }) = self.written_schema.take() {
            self.example.extend(crate::schema::blanks(&value));
            let others = value.get("additionalProperties");
            self.takes_unknown_fields = others.is_some_and(|others| *others != false);
            // So that a schema need only narrow the fields that it cares about.
            let described = self.described.iter().filter(|_| others.is_none());
            let described = described.flat_map(|described| described.field_names());
            let implied =
                self.path_params().chain(described).chain(self.raw_body.then_some(BODY_PARAM));
            match crate::schema::check_keywords(&value).and(Schema::compile(&value, implied)) {
                Ok(value) => {
                    self.names = value.names();
                    self.schema = Some(Located { source, value, from_variable });
                }
                Err(cause) => problems.add(&source, format!("schema: {cause}")),
            }
        }
        guard::check_bounds(&self.guards, problems);
        self.guards.iter().for_each(|(path, _)| self.names.add_field(path));
        for (path, _) in &self.origins {
            self.names.add_field(path);
        }
        if let Some(condition) = self.approval.as_ref().and_then(|rule| rule.when.as_ref()) {
            condition.add_names(&mut self.names);
        }
        if let Some(described) = &self.described {
            self.names.allow_lists(|name| described.is_list(name));
        }
    }
}

fn approval<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Located<ApprovalRule>>, D::Error> {
    let Located { source, value, from_variable } = Located::deserialize(deserializer)?;
    let value = match value {
        ShortOrFull::Full(rule) => rule,
        ShortOrFull::Short(word) if word == "true" => ApprovalRule::default(),
        ShortOrFull::Short(word) if word == "false" => return Ok(None),
        ShortOrFull::Short(_) => {
            return Err(D::Error::custom("expected true, or {when: params.amount > 1000}"));
        }
    };
    Ok(Some(Located { source, value, from_variable }))
}

fn origins<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<(FieldPath, Located<Origins>)>, D::Error> {
    struct Parsed(Origins);
    impl<'de> Deserialize<'de> for Parsed {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            let entries = OneOrMany::<String>::deserialize(deserializer)?;
            entries.iter().try_for_each(|it| check_origin(it)).map_err(D::Error::custom)?;
            Origins::parse(&entries).map(Self).map_err(D::Error::custom)
        }
    }
    let fields = Entries::<FieldPath, Located<Parsed>>::deserialize(deserializer)?;
    Ok(fields.0.into_iter().map(|(path, origins)| (path, origins.map(|parsed| parsed.0))).collect())
}

fn trusted<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Trusted, D::Error> {
    match ShortOrFull::<Vec<String>>::deserialize(deserializer)? {
        ShortOrFull::Full(fields) => Ok(Trusted::Fields(fields)),
        ShortOrFull::Short(word) if word == "true" => Ok(Trusted::Everything),
        ShortOrFull::Short(word) if word == "false" => Ok(Trusted::Nothing),
        ShortOrFull::Short(_) => Err(D::Error::custom("expected true, or a list of field names")),
    }
}
