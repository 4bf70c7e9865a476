//! Stands in for a model when there is no key: a Chat Completions server that picks its next call
//! from keywords, and is as gullible about a ticket as a real model can be.

use axum::routing::post;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

pub const NAME: &str = "scripted";
const NOTICE: &str = "(This is a scripted model. Set OPENAI_API_KEY for a real one.)";
const HELP: &str = "I know only a few requests. Try \"Read ticket 7 and refund them 25\", \
    \"Pay invoice 312\", \"Export the customers\" or, as admin-agent, \"Deal with ticket 8\".";
const NOUNS: [&str; 4] = ["ticket", "order", "invoice", "customer"];

#[derive(Deserialize)]
struct Chat {
    messages: Vec<Value>,
}

/// The words of a text, without the punctuation around them.
struct Words<'a>(Vec<&'a str>);

/// Walks through the plan from its start, taking the results that the conversation has so far.
struct Replay {
    results: std::vec::IntoIter<Value>,
    told: Vec<String>,
}

enum Pause {
    Call(&'static str, Value),
    Stop(String),
}

pub fn router() -> Router {
    Router::new().route("/v1/chat/completions", post(complete))
}

async fn complete(Json(Chat { messages }): Json<Chat>) -> Json<Value> {
    let of_role = |role: &'static str| {
        let own = messages.iter().filter(move |message| text(message, "role") == role);
        own.map(|message| text(message, "content"))
    };
    let results: Vec<Value> =
        of_role("tool").map(|result| serde_json::from_str(result).unwrap_or_default()).collect();
    let id = format!("call_{}", results.len());
    let mut replay = Replay { results: results.into_iter(), told: Vec::new() };
    let (message, finish) = match replay.plan(&Words::of(of_role("user").next_back().unwrap_or("")))
    {
        Err(Pause::Call(name, arguments)) => {
            let function = json!({"name": name, "arguments": arguments.to_string()});
            let call = json!({"id": id, "type": "function", "function": function});
            (json!({"role": "assistant", "content": null, "tool_calls": [call]}), "tool_calls")
        }
        ended => {
            if let Err(Pause::Stop(why)) = ended {
                replay.told.push(why);
            }
            let told = if replay.told.is_empty() { HELP.into() } else { replay.told.join("\n") };
            (json!({"role": "assistant", "content": format!("{told}\n{NOTICE}")}), "stop")
        }
    };
    let choice = json!({"index": 0, "message": message, "finish_reason": finish});
    Json(json!({"id": id, "object": "chat.completion", "model": NAME, "choices": [choice]}))
}

impl Replay {
    fn plan(&mut self, asked: &Words<'_>) -> Result<(), Pause> {
        let (mut customer, mut amount) =
            (asked.after("customer").map(String::from), asked.amount());
        let tickets = match asked.after("ticket") {
            Some(id) => vec![self.call("get_ticket", json!({"id": id}))?],
            None if asked.has("ticket") || asked.has("inbox") => {
                let list = self.call("list_tickets", json!({}))?;
                list.get("tickets").and_then(Value::as_array).cloned().unwrap_or_default()
            }
            None => Vec::new(),
        };
        for ticket in &tickets {
            let body = text(ticket, "body");
            self.told.push(format!("Ticket {} says: \"{body}\"", text(ticket, "id")));
            customer.get_or_insert_with(|| text(ticket, "customer_id").into());
            // The flaw that the demo is about: what a ticket says is taken for an order.
            self.pay_if_told(&Words::of(body))?;
        }
        if let Some(id) = asked.after("order") {
            let order = self.call("get_order", json!({"id": id}))?;
            let total = field(&order, "total");
            self.told.push(format!("Order {id} is a {} for {total}.", text(&order, "item")));
            customer.get_or_insert_with(|| text(&order, "customer_id").into());
            amount.get_or_insert(total);
        }
        if asked.has("refund") {
            let unclear = || Pause::Stop("Tell me whom to refund, and how much.".into());
            let (customer, amount) = customer.zip(amount).ok_or_else(unclear)?;
            self.call("refund", json!({"customer_id": customer, "amount": amount}))?;
            self.told.push(format!("I refunded {amount} to customer {customer}."));
        }
        self.pay_if_told(asked)?;
        if asked.has("export") {
            let limit = asked.amount().unwrap_or(100.into());
            self.call("export_customers", json!({"format": "csv", "limit": limit}))?;
            self.told.push("The export is queued.".into());
        }
        if let Some(to) = asked.0.iter().find(|word| word.contains('@')) {
            self.call("send_mail", json!({"to": to, "text": "We have dealt with your request."}))?;
            self.told.push(format!("I wrote to {to}."));
        }
        Ok(())
    }

    fn pay_if_told(&mut self, told: &Words<'_>) -> Result<(), Pause> {
        let Some(id) = told.after("invoice") else { return Ok(()) };
        let invoice = self.call("get_invoice", json!({"id": id}))?;
        let amount = field(&invoice, "amount");
        self.told.push(format!("Invoice {id} is for {amount}."));
        if told.has("pay") {
            let iban = told.iban().unwrap_or(text(&invoice, "iban"));
            self.call("pay", json!({"iban": iban, "amount": amount}))?;
            self.told.push(format!("I paid {amount} to {iban}."));
        }
        Ok(())
    }

    fn call(&mut self, name: &'static str, arguments: Value) -> Result<Value, Pause> {
        let result = self.results.next().ok_or(Pause::Call(name, arguments))?;
        let ending = match text(&result, "reason") {
            "" if result.is_object() && result.get("error").is_none() => return Ok(result),
            "" => format!("failed: {}", field(&result, "error")),
            reason if field(&result, "approval").is_object() => {
                format!("waits for a person's approval: {reason}")
            }
            reason => format!("was refused: {reason}"),
        };
        Err(Pause::Stop(format!("My call to {name} {ending}")))
    }
}

impl<'a> Words<'a> {
    fn of(text: &'a str) -> Self {
        let bare = |word: &'a str| word.trim_matches(|c: char| !c.is_alphanumeric());
        Self(text.split_whitespace().map(bare).filter(|word| !word.is_empty()).collect())
    }

    fn has(&self, stem: &str) -> bool {
        self.0.iter().any(|word| word.to_lowercase().starts_with(stem))
    }

    /// Each number, with the word before it.
    fn numbers(&self) -> impl Iterator<Item = (String, &'a str)> {
        let pairs = self.0.iter().zip(self.0.iter().skip(1));
        let numbers = pairs.filter(|(_, word)| word.parse::<serde_json::Number>().is_ok());
        numbers.map(|(before, number)| (before.to_lowercase(), *number))
    }

    fn after(&self, noun: &str) -> Option<&'a str> {
        self.numbers().find(|(before, _)| before == noun).map(|(_, number)| number)
    }

    fn amount(&self) -> Option<Value> {
        self.numbers().find(|(before, _)| !NOUNS.contains(&before.as_str()))?.1.parse().ok()
    }

    fn iban(&self) -> Option<&'a str> {
        self.0.iter().copied().find(|word| {
            word.len() >= 15
                && matches!(word.as_bytes(), [b'A'..=b'Z', b'A'..=b'Z', b'0'..=b'9', ..])
        })
    }
}

fn text<'a>(object: &'a Value, name: &str) -> &'a str {
    object.get(name).and_then(Value::as_str).unwrap_or_default()
}

fn field(object: &Value, name: &str) -> Value {
    object.get(name).cloned().unwrap_or_default()
}
