//! An approval that was spent on a token lets one call through: the one that the person saw.

use chaperone_call::{Control, Object, Refusal, Value, json};
use chaperone_policy::{Rate, Span};

use super::Access;
use super::access::LIFETIME;
use crate::case::Case;
use crate::claims::{Entry, Unit};
use crate::engine::store_down;
use crate::{Approval, Engine};

/// Longer than the token, as a call that signed in on time may still be sending its body.
const WINDOW: Span = Span::seconds(12 * LIFETIME.as_secs());

impl Engine {
    /// The approval in the caller's token, if it is for this call and no call has used it.
    pub(crate) async fn pass_for(&self, case: &Case<'_>) -> Result<Option<Approval>, Refusal> {
        let Some(token) = &case.caller.token else { return Ok(None) };
        let Some(id) = &token.approval_id else { return Ok(None) };
        let is_all_seen = case.call.unseen.as_ref().is_none_or(|bytes| bytes.is_empty());
        if !is_all_seen || token.operation != case.operation.name {
            return Ok(None);
        }
        let used = self.store.used(&case.caller.agent.id, token.id(), WINDOW.0).await;
        if used.map_err(store_down)? > 0 {
            return Ok(None);
        }
        let approval = self.approval(id).await.map_err(store_down)?;
        let approval = approval.filter(|approval| approval.method == case.call.method);
        Ok(approval.filter(|approval| is_approved(approval.params.get(), &case.call.params)))
    }
}

impl Access {
    /// A pass is used once because only one call can take this counter.
    pub(crate) fn pass(&self) -> Entry {
        Entry {
            counter: self.id().into(),
            rate: Rate { limit: 1, window: WINDOW },
            unit: Unit::Calls,
            amount: 1,
            explain: |_, _| Refusal::new(Control::Approval, "the token's approval has been used"),
        }
    }
}

fn is_approved(approved: &str, sent: &Object) -> bool {
    let approved = json::parse(approved.as_bytes()).map(|node| node.to_value());
    matches!(approved, Ok(Value::Object(approved)) if same_fields(&approved, sent))
}

fn same_fields(approved: &Object, sent: &Object) -> bool {
    let sorted = |object| {
        let mut fields: Vec<_> = Object::iter(object).collect();
        fields.sort_unstable_by_key(|(name, _)| *name);
        fields
    };
    approved.len() == sent.len()
        && sorted(approved).into_iter().zip(sorted(sent)).all(|(a, b)| a.0 == b.0 && same(a.1, b.1))
}

/// Text from a path, query or form has no type, so it matches a value that is written the same.
fn same(approved: &Value, sent: &Value) -> bool {
    match (approved, sent) {
        (Value::Object(approved), Value::Object(sent)) => same_fields(approved, sent),
        (Value::List(approved), Value::List(sent)) => {
            approved.len() == sent.len() && approved.iter().zip(sent).all(|(a, b)| same(a, b))
        }
        (Value::List(items), Value::Text(_)) => {
            matches!(items.as_slice(), [one] if same(one, sent))
        }
        (Value::String(approved), Value::Text(text)) => approved == text,
        (Value::Number(approved), Value::Text(_)) => sent.as_number().as_ref() == Some(approved),
        (Value::Bool(approved), Value::Text(_)) => sent.as_bool() == Some(*approved),
        _ => approved == sent,
    }
}

#[cfg(test)]
mod tests;
