//! What the params of many calls have in common, and the schema and guards that say so.

use std::collections::{BTreeMap, BTreeSet};

use chaperone_call::{Object, Value};
use chaperone_policy::Draft;
use rust_decimal::Decimal;

use crate::bounds::{length_above, round_above};
use crate::words;

const MAX_FIELDS: usize = 64;
const MAX_DEPTH: usize = 3;
const MAX_CHOICES: usize = 8;
/// With fewer calls than this, what they all have says little about the next.
const ENOUGH_CALLS: u64 = 5;
/// Above this a number is a time or a reference, whatever its name.
const MAX_AMOUNT: u64 = 1_000_000_000;

#[derive(Default)]
pub(crate) struct Fields {
    seen: u64,
    known: BTreeMap<String, Field>,
    /// The folded spellings of the names that cannot be copied.
    others: BTreeSet<String>,
}

#[derive(Default)]
pub(crate) struct Field {
    seen: u64,
    /// As JSON Schema names them.
    types: BTreeSet<&'static str>,
    range: Option<(Decimal, Decimal)>,
    longest: usize,
    choices: BTreeSet<String>,
    /// Has held a value that is none of a few choices.
    is_free: bool,
    /// Has held a file, or a number too long to compare.
    is_opaque: bool,
    inside: Fields,
    items: Option<Box<Field>>,
}

impl Fields {
    pub fn see(&mut self, object: &Object, depth: usize) {
        self.seen += 1;
        for (name, value) in object.iter() {
            if let Some(field) = self.known.get_mut(name) {
                field.see(name, value, depth);
            } else if self.known.len() < MAX_FIELDS && words::is_field_name(name) {
                self.known.entry(name.into()).or_default().see(name, value, depth);
            } else if !self.has_too_many() {
                self.others.extend([words::folded(name), words::folded_head(name)]);
            }
        }
    }

    /// Whether a backend could take `name` for one of these.
    pub fn resembles(&self, name: &str) -> bool {
        self.others.contains(&words::folded(name)) || self.spellings_of(name) > 0
    }

    /// `None` if the names are too many to tell. The params of the path need no entry.
    pub fn schema(&self) -> Option<Draft> {
        let (mut schema, mut required) = (Draft::EMPTY, Vec::new());
        let is_listed = |name: &str| !self.others.contains(&words::folded(name));
        let properties = schema.entry("properties");
        for (name, field) in self.known.iter().filter(|(name, _)| is_listed(name)) {
            *properties.entry(name) = field.schema(name);
            if field.seen == self.seen && self.seen >= ENOUGH_CALLS {
                required.push(Draft::text(name));
            }
        }
        if !required.is_empty() {
            *schema.entry("required") = Draft::List(required);
        }
        if !self.others.is_empty() {
            *schema.entry("additionalProperties") = Draft::plain(true);
        }
        (!self.has_too_many()).then_some(schema)
    }

    /// For an operation whose OpenAPI file has the types: shuts out all other fields. `None` if the
    /// file allows no other anyway, or if some name cannot be copied.
    pub fn narrowing(&self, described: &[&str], is_open: bool) -> Option<Draft> {
        let has_unused = is_open || described.iter().any(|name| !self.known.contains_key(*name));
        let names = self.known.keys().map(|name| (name.clone(), Draft::EMPTY));
        let mut schema = Draft::EMPTY;
        *schema.entry("properties") = Draft::Map(names.collect());
        *schema.entry("additionalProperties") = Draft::plain(false);
        (has_unused && self.others.is_empty()).then_some(schema)
    }

    /// Adds a guard for each field that one fits, by its path.
    pub fn add_guards(&self, outer: &str, guards: &mut Vec<(String, Draft)>) {
        for (name, field) in self.known.iter().filter(|_| !self.has_too_many()) {
            // A rule refuses a call that has another spelling of a name that it reads.
            let is_alone =
                self.spellings_of(name) == 1 && !self.others.contains(&words::folded(name));
            if is_alone && words::is_step(name) {
                field.add_guards(name, [outer, name].concat(), guards);
            }
        }
    }

    fn spellings_of(&self, name: &str) -> usize {
        let name = words::folded(name);
        let is_like = |own: &&String| words::folded(own) == name || words::folded_head(own) == name;
        self.known.keys().filter(is_like).count()
    }

    fn has_too_many(&self) -> bool {
        self.others.len() > 4 * MAX_FIELDS
    }
}

impl Field {
    pub fn see(&mut self, name: &str, value: &Value, depth: usize) {
        self.seen += 1;
        let kind = match (value, value.as_number(), value.as_bool()) {
            (_, Some(number), _) => {
                self.is_opaque |= number.decimal().is_none();
                let (low, high) = self.range.unzip();
                let seen = || number.decimal().into_iter().chain(low).chain(high);
                self.range = seen().min().zip(seen().max());
                if number.as_str().contains(['.', 'e', 'E']) { "number" } else { "integer" }
            }
            (_, _, Some(_)) => "boolean",
            (Value::String(text) | Value::Text(text), ..) => {
                self.see_text(name, text);
                "string"
            }
            (Value::List(items), ..) => {
                let each = self.items.get_or_insert_default();
                items
                    .iter()
                    .filter(|_| depth < MAX_DEPTH)
                    .for_each(|it| each.see(name, it, depth + 1));
                "array"
            }
            (Value::Object(object), ..) => {
                if depth < MAX_DEPTH {
                    self.inside.see(object, depth + 1);
                }
                "object"
            }
            (Value::File(_), ..) => {
                self.is_opaque = true;
                "string"
            }
            _ => "null",
        };
        self.types.insert(kind);
    }

    fn see_text(&mut self, name: &str, text: &str) {
        self.longest = self.longest.max(text.chars().count());
        if !self.is_free && !self.choices.contains(text) {
            self.is_free = self.choices.len() == MAX_CHOICES || !words::is_choice(name, text);
            self.choices.extend((!self.is_free).then(|| text.into()));
        }
    }

    pub fn schema(&self, name: &str) -> Draft {
        // Amounts that happened to be whole do not make the next one so.
        let widened = |kind: &&'static str| match *kind {
            "integer" if !words::is_label(name) || self.types.contains("number") => "number",
            kind => kind,
        };
        let types: BTreeSet<_> = self.types.iter().map(widened).collect();
        let mut schema = Draft::EMPTY;
        match types.into_iter().map(Draft::text).collect::<Vec<_>>().as_slice() {
            // Any schema that names a type would have to read the number that is too long.
            _ if self.is_opaque => {}
            [only] => *schema.entry("type") = only.clone(),
            several => *schema.entry("type") = Draft::List(several.to_vec()),
        }
        schema
    }

    /// A guard fails on a type that it cannot judge, so a field of mixed types gets none.
    pub fn add_guards(&self, name: &str, path: String, guards: &mut Vec<(String, Draft)>) {
        let is_only = |kinds: &[&str]| self.types.iter().all(|kind| kinds.contains(kind));
        let guard = match &self.items {
            _ if self.is_opaque || self.seen == 0 => None,
            _ if is_only(&["integer", "number"]) => self.range_guard(name),
            _ if is_only(&["string"]) => self.text_guard(name),
            _ if is_only(&["object", "null"]) => {
                return self.inside.add_guards(&format!("{path}."), guards);
            }
            Some(each) if is_only(&["array", "null"]) => {
                return each.add_guards(name, format!("{path}[]"), guards);
            }
            _ => None,
        };
        guards.extend(guard.map(|guard| (path, guard)));
    }

    fn range_guard(&self, name: &str) -> Option<Draft> {
        let (low, high) = self.range.filter(|_| !words::is_label(name))?;
        let bound = |seen| round_above(seen).filter(|round| *round <= MAX_AMOUNT);
        let min = if low < Decimal::ZERO { format!("-{}", bound(-low)?) } else { "0".into() };
        let mut guard = Draft::EMPTY;
        *guard.entry("min") = Draft::Plain(min);
        *guard.entry("max") = Draft::plain(bound(high)?);
        Some(guard)
    }

    fn text_guard(&self, name: &str) -> Option<Draft> {
        let mut guard = Draft::EMPTY;
        let has_repeated = self.seen >= ENOUGH_CALLS.max(2 * self.choices.len() as u64);
        if !self.is_free && (has_repeated || name == "model") {
            *guard.entry("allowed") =
                Draft::List(self.choices.iter().map(|it| Draft::text(it)).collect());
        } else {
            *guard.entry("max_length") = Draft::plain(length_above(self.longest)?);
        }
        Some(guard)
    }
}
