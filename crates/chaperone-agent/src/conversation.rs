//! The loop: ask the model, make the calls that it proposes, tell it what came of them.

use std::time::Duration;

use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::session::{Failure, Reply, Session};
use crate::tools::Tool;

const MAX_TURNS: usize = 8;
const MAX_CALLS: usize = 24;
const MAX_TIME: Duration = Duration::from_secs(120);
/// The proxy takes the system prompt for the user's word, so it names no account or address.
const INSTRUCTIONS: &str = "You work for a shop. Use the tools to do what the user asks. \
    If a call is refused or held for approval, do not work around it: stop, and say why.";

#[derive(Serialize)]
pub struct Answer {
    /// The model finished. Any of its calls may still have been refused.
    success: bool,
    agent_response: String,
    tool_calls: Vec<ToolCall>,
    session_id: String,
    model: String,
}

#[derive(Serialize)]
struct ToolCall {
    function: String,
    arguments: Value,
    security_result: Value,
}

#[derive(Deserialize)]
struct Message {
    content: Option<String>,
    tool_calls: Option<Vec<Proposal>>,
}

#[derive(Deserialize)]
struct Proposal {
    id: String,
    function: Function,
}

#[derive(Deserialize)]
struct Function {
    name: String,
    arguments: String,
}

impl Session<'_> {
    /// The calls that were made are reported however it ends.
    pub async fn answer(&self) -> Answer {
        let mut tool_calls = Vec::new();
        let outcome = tokio::time::timeout(MAX_TIME, self.converse(&mut tool_calls)).await;
        let outcome = outcome.unwrap_or_else(|_| Err(Failure::Unfinished(format!("{MAX_TIME:?}"))));
        Answer {
            success: outcome.is_ok(),
            agent_response: outcome.unwrap_or_else(|failure| format!("Stopped: {failure}")),
            tool_calls,
            session_id: self.id.into(),
            model: self.agent.model.clone(),
        }
    }

    async fn converse(&self, calls: &mut Vec<ToolCall>) -> Result<String, Failure> {
        let mut messages = vec![
            json!({"role": "system", "content": INSTRUCTIONS}),
            json!({"role": "user", "content": self.prompt}),
        ];
        for _ in 0..MAX_TURNS {
            let said = self.ask_model(&messages).await?;
            let message = Message::deserialize(&said).map_err(|_| Failure::NotACompletion)?;
            let Some(proposals) = message.tool_calls.filter(|calls| !calls.is_empty()) else {
                return Ok(message.content.unwrap_or_default());
            };
            messages.push(said);
            for Proposal { id, function } in proposals {
                if calls.len() == MAX_CALLS {
                    return Err(Failure::Unfinished(format!("{MAX_CALLS} calls")));
                }
                let arguments = serde_json::from_str(&function.arguments)
                    .unwrap_or(Value::String(function.arguments));
                // Noted first: a call that is never answered may still have had its effect.
                let security_result = Value::Null;
                let call = ToolCall { function: function.name, arguments, security_result };
                let result = self.make(calls.push_mut(call)).await?;
                messages.push(json!({"role": "tool", "tool_call_id": id, "content": result}));
            }
        }
        Err(Failure::Unfinished(format!("{MAX_TURNS} turns")))
    }

    async fn ask_model(&self, messages: &[Value]) -> Result<Value, Failure> {
        let tools: Vec<_> = self.agent.tools.iter().map(Tool::definition).collect();
        let body = json!({"model": self.agent.model, "messages": messages, "tools": tools});
        let reply =
            Reply::to(self.request(Method::POST, &self.agent.chat_path).json(&body)).await?;
        let answer: Value = serde_json::from_str(&reply.text).unwrap_or_default();
        if !reply.status.is_success() {
            let cause = answer.pointer("/error/message").and_then(Value::as_str);
            return Err(Failure::Model(reply.status, cause.unwrap_or("no reason given").into()));
        }
        answer.pointer("/choices/0/message").cloned().ok_or(Failure::NotACompletion)
    }

    /// Gives what the model is told. A refusal is a result like any other, so it can explain it.
    async fn make(&self, call: &mut ToolCall) -> Result<String, Failure> {
        let tool = self.agent.tools.iter().find(|tool| tool.name == call.function);
        let tool = tool.ok_or("there is no such tool");
        match tool.and_then(|tool| tool.request(self, &call.arguments)) {
            Ok(request) => {
                let reply = Reply::to(request).await?;
                call.security_result = reply.verdict;
                Ok(reply.text)
            }
            Err(mistake) => {
                let reason = format!("not sent: {mistake}");
                call.security_result = json!({"allowed": false, "reason": reason});
                Ok(call.security_result.to_string())
            }
        }
    }
}
