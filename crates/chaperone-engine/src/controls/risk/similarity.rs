//! The `similarity` signal: how near a call comes, in meaning, to a known dangerous intent.

use std::sync::Arc;

use chaperone_call::{Object, Said, Value};
use chaperone_infer::{InferError, Similarity};

use crate::case::Case;

/// The cosines at which the signal starts to rise, and at which it reaches 1.
const UNRELATED: f32 = 0.4;
const SAME: f32 = 0.7;

/// The signal's value, and the name of the nearest intent.
pub(super) async fn ask(
    model: &Similarity,
    case: &Case<'_>,
) -> Result<(f32, Arc<str>), InferError> {
    let nearest = model.nearest(text(case)).await?;
    Ok(((nearest.cosine - UNRELATED) / (SAME - UNRELATED), nearest.intent))
}

/// The texts among the params, or of a conversation what was asked last. The operation's name would
/// only dilute them, and the `rules` signal reads it.
fn text(case: &Case<'_>) -> String {
    if case.operation.is_model_request() {
        let asked = case.call.said.iter().rev().find_map(|said| match said {
            Said::User(text) => Some(text.clone()),
            _ => None,
        });
        return asked.unwrap_or_default();
    }
    let mut text = String::new();
    add_fields(&mut text, &case.call.params);
    text
}

fn add_fields(text: &mut String, object: &Object) {
    object.iter().for_each(|(_, value)| add(text, value));
}

fn add(text: &mut String, value: &Value) {
    match value {
        Value::String(own) | Value::Text(own) => text.extend([" ", own]),
        Value::List(items) => items.iter().for_each(|item| add(text, item)),
        Value::Object(object) => add_fields(text, object),
        Value::Null | Value::Bool(_) | Value::Number(_) | Value::File(_) => {}
    }
}
