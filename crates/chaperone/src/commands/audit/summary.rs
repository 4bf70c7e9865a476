//! `chaperone audit summary`: the first page of an incident report.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;
use serde_json::Value;

use super::selection::{Selection, text};
use crate::terminal::{count, one_line, table};

/// In each list. Past it, the summary says that it is not complete.
const MAX_ROWS: usize = 1000;
const SHOWN_NAMES: usize = 10;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    selection: Selection,
    /// Print it as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Default, Serialize)]
struct Summary {
    records: usize,
    from: String,
    to: String,
    agents: Rows<u64>,
    sessions: Rows<u64>,
    users: Rows<u64>,
    keys: Rows<u64>,
    addresses: Rows<u64>,
    read: Rows<Calls>,
    did: Rows<Calls>,
    sent_to_models: Rows<Calls>,
    /// Each allowed call that acts, with what the log keeps of its params.
    sent: Rows<Sent, u64>,
    credentials: Rows<u64>,
    stopped: Rows<u64>,
    findings: Rows<u64>,
    changes: Rows<u64>,
}

#[derive(Default, Serialize)]
struct Rows<T, K = String> {
    rows: BTreeMap<K, T>,
    complete: Complete,
}

#[derive(Serialize)]
struct Complete(bool);

#[derive(Default, Serialize)]
struct Calls {
    allowed: u64,
    /// Fewer, if some were only checked or never answered.
    answered: u64,
    result_bytes: u64,
    tokens: u64,
}

#[derive(Default, Serialize)]
struct Sent {
    timestamp: String,
    request_id: String,
    operation: String,
    params: Value,
}

impl Args {
    pub fn report(self, folder: &Path) -> anyhow::Result<String> {
        let mut summary = Summary::default();
        let damaged = self.selection.each(folder, |record, _| {
            summary.add(record);
            Ok(())
        })?;
        damaged.refuse()?;
        Ok(if self.json { serde_json::to_string(&summary)? } else { summary.to_text() })
    }
}

impl Summary {
    fn add(&mut self, record: &Value) {
        self.records += 1;
        self.to = text(record, "/timestamp").into();
        if self.from.is_empty() {
            self.from.clone_from(&self.to);
        }
        match text(record, "/kind") {
            "decision" => self.add_decision(record),
            "result" => self.add_result(record),
            "credential" => self.add_credential(record),
            "admin" => {
                self.changes.count(&format!(
                    "{} by {}",
                    text(record, "/action"),
                    text(record, "/by")
                ));
            }
            _ => {}
        }
        for (name, number) in
            record.get("findings").and_then(Value::as_object).into_iter().flatten()
        {
            if let Some(total) = self.findings.row(name.clone()) {
                *total = total.saturating_add(number.as_u64().unwrap_or(1));
            }
        }
    }

    fn add_decision(&mut self, record: &Value) {
        self.agents.count(text(record, "/agent_id"));
        self.sessions.count(text(record, "/session"));
        self.users.count(text(record, "/user"));
        self.keys.count(text(record, "/key_id"));
        self.addresses.count(text(record, "/address"));
        let operation = text(record, "/endpoint");
        if record.get("allowed") != Some(&Value::Bool(true)) {
            return self.stopped.count(&format!("{operation} by {}", text(record, "/blocked_by")));
        }
        // Neither a second look at a result nor a request for a token is a call.
        if record.get("stage").is_some() || record.get("token_request").is_some() {
            return;
        }
        self.add_credential(record);
        let (rows, acts) = match (text(record, "/effect"), text(record, "/method")) {
            ("model", _) => (&mut self.sent_to_models, false),
            ("read", _) | ("", "GET" | "HEAD") => (&mut self.read, false),
            _ => (&mut self.did, true),
        };
        if let Some(calls) = rows.row(operation.into()) {
            calls.allowed += 1;
        }
        if acts && let Some(sent) = self.sent.row(number(record, "seq")) {
            *sent = Sent {
                timestamp: self.to.clone(),
                request_id: text(record, "/request_id").into(),
                operation: operation.into(),
                params: record.get("params").cloned().unwrap_or_default(),
            };
        }
    }

    fn add_result(&mut self, record: &Value) {
        let lists = [&mut self.did, &mut self.sent_to_models, &mut self.read];
        let rows =
            lists.into_iter().filter_map(|list| list.rows.get_mut(text(record, "/endpoint")));
        // An operation that both reads and acts has two rows.
        if let Some(calls) = rows.max_by_key(|calls| calls.allowed > calls.answered) {
            calls.answered += u64::from(number(record, "status") > 0);
            calls.result_bytes = calls.result_bytes.saturating_add(number(record, "result_bytes"));
            calls.tokens = calls.tokens.saturating_add(number(record, "tokens"));
        }
    }

    fn add_credential(&mut self, record: &Value) {
        let Some(used) = record.get("credential") else { return };
        let [upstream, kind, name] = ["/upstream", "/kind", "/name"].map(|field| text(used, field));
        self.credentials.count(&format!("{upstream}: {kind} {name}"));
    }

    fn to_text(&self) -> String {
        if self.records == 0 {
            return "No record matches.".into();
        }
        let calls = |rows: &Rows<Calls>| {
            rows.table(
                ["OPERATION", "ALLOWED", "ANSWERED", "BYTES BACK", "TOKENS"],
                |name, calls| {
                    let Calls { allowed, answered, result_bytes, tokens } = calls;
                    let [a, b, c, d] =
                        [allowed, answered, result_bytes, tokens].map(u64::to_string);
                    [name.clone(), a, b, c, d]
                },
            )
        };
        let counts = |rows: &Rows<u64>, title| {
            rows.table([title, "TIMES"], |name, times| [name.clone(), times.to_string()])
        };
        let sent = self.sent.table(["TIME", "REQUEST", "OPERATION", "PARAMS"], |_, sent| {
            let Sent { timestamp, request_id, operation, params } = sent;
            [timestamp.clone(), request_id.clone(), operation.clone(), params.to_string()]
        });
        let span = format!("{} from {} to {}", count(self.records, "record"), self.from, self.to);
        let who = [
            one_line(&span),
            self.agents.names("Agents"),
            self.sessions.names("Sessions"),
            self.users.names("Users"),
            self.keys.names("Keys"),
            self.addresses.names("Addresses"),
        ];
        let sections = [
            ("Read", calls(&self.read)),
            ("Did", calls(&self.did)),
            ("Sent in those calls", sent),
            ("Sent to models", calls(&self.sent_to_models)),
            ("Credentials used", counts(&self.credentials, "CREDENTIAL")),
            ("Refused or held", counts(&self.stopped, "CALL")),
            ("Found by inspection", counts(&self.findings, "TYPE")),
            ("Changes by operators", counts(&self.changes, "CHANGE")),
        ];
        let sections = sections.map(|(title, rows)| format!("\n\n{title}\n{rows}"));
        who.join("\n") + &sections.concat()
    }
}

impl<T: Default, K: Ord> Rows<T, K> {
    fn row(&mut self, key: K) -> Option<&mut T> {
        if self.rows.len() >= MAX_ROWS && !self.rows.contains_key(&key) {
            self.complete = Complete(false);
            return None;
        }
        Some(self.rows.entry(key).or_default())
    }

    fn table<const N: usize>(
        &self,
        head: [&str; N],
        row: impl Fn(&K, &T) -> [String; N],
    ) -> String {
        if self.rows.is_empty() {
            return "  nothing".into();
        }
        let rows = table(head, self.rows.iter().map(|(key, value)| row(key, value)));
        let more =
            if self.complete.0 { "" } else { "\n  and more: narrow it, or use `audit export`" };
        format!("  {}{more}", rows.replace('\n', "\n  "))
    }
}

impl Rows<u64> {
    fn count(&mut self, name: &str) {
        if !name.is_empty()
            && let Some(times) = self.row(name.into())
        {
            *times += 1;
        }
    }

    fn names(&self, title: &str) -> String {
        let names: Vec<_> = self.rows.keys().take(SHOWN_NAMES).map(|name| one_line(name)).collect();
        let more = if self.rows.len() > SHOWN_NAMES { " and more" } else { "" };
        format!(
            "{title}: {}{more}",
            if names.is_empty() { "none".into() } else { names.join(", ") }
        )
    }
}

impl Default for Complete {
    fn default() -> Self {
        Self(true)
    }
}

fn number(record: &Value, field: &str) -> u64 {
    record.get(field).and_then(Value::as_u64).unwrap_or_default()
}
