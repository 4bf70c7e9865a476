//! A description in outline, to start a policy from.

use std::collections::VecDeque;
use std::path::Path;

use chaperone_call::{FieldPath, RuleSource};

use super::schemas::Kinds;
use super::{Described, Description};
use crate::{Located, Problems, Sources};

/// Schemas can recurse and fan out, so the outermost fields are taken up to these bounds.
const MAX_DEPTH: usize = 4;
const MAX_VISITED: usize = 300;

#[derive(Clone, Debug)]
pub struct Survey {
    pub title: Option<String>,
    /// With the defaults of their variables. One may be relative, such as `/v1`.
    pub servers: Vec<String>,
    /// The header that takes the API's secret, and what goes before it, such as `Bearer `.
    pub auth_header: Option<(String, String)>,
    pub operations: Vec<Surveyed>,
}

#[derive(Clone, Debug)]
pub struct Surveyed {
    /// Without the upstream's.
    pub name: String,
    /// In upper case.
    pub method: String,
    pub path: String,
    pub summary: Option<String>,
    /// Those that hold a single value, outermost first. A list of strings is `tags[]`.
    pub fields: Vec<SurveyedField>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SurveyedField {
    /// As guards spell it.
    pub path: String,
    /// Its JSON type.
    pub kind: String,
    pub format: Option<String>,
}

pub fn survey(path: &Path) -> Result<Survey, Problems> {
    let source = RuleSource { file: path.to_string_lossy().into(), line: 0 };
    let path = Located { source, value: path, from_variable: false };
    let Description { operations, title, servers, auth_header, .. } =
        Description::load(Path::new(""), &path, None, &mut Sources::default())?;
    let operations = operations.into_iter().map(|own| Surveyed {
        fields: fields(&own.described),
        name: own.name,
        method: own.method,
        path: own.path,
        summary: own.summary,
    });
    Ok(Survey { title, servers, auth_header, operations: operations.collect() })
}

fn fields(described: &Described) -> Vec<SurveyedField> {
    let can_be_spelt =
        |name: &&str| !name.contains(['.', '[']) && name.parse::<FieldPath>().is_ok();
    let top = described.fields().into_iter().filter(|(steps, _)| steps.iter().all(can_be_spelt));
    let mut open: VecDeque<_> = top.map(|(steps, view)| (steps.join("."), view, 1)).collect();
    let (mut fields, mut visited) = (Vec::<SurveyedField>::new(), open.len());
    while let Some((path, view, depth)) = open.pop_front() {
        if view.is_read_only() {
            continue;
        }
        let kinds = view.kinds();
        let kind = if kinds.is_empty() { Some("string") } else { kinds.name_among(Kinds::SCALAR) };
        if let Some(kind) = kind.filter(|_| fields.iter().all(|field| field.path != path)) {
            let format = view.format().map(Into::into);
            fields.push(SurveyedField { path: path.clone(), kind: kind.into(), format });
        }
        if depth > MAX_DEPTH || visited > MAX_VISITED {
            continue;
        }
        let known = open.len();
        if kinds.has(Kinds::LIST) {
            open.push_back((format!("{path}[]"), view.items(), depth + 1));
        }
        let names = view.field_names().into_iter().filter(can_be_spelt);
        open.extend(names.map(|name| (format!("{path}.{name}"), view.field(name), depth + 1)));
        visited += open.len() - known;
    }
    fields
}
