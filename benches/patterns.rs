//! The dangerous-pattern check on ordinary calls: false alarms by source, and speed.
//!
//! `cargo bench -p chaperone-detect --bench patterns -- <folder with calls.jsonl>`

use std::collections::BTreeMap;
use std::error::Error;
use std::hint::black_box;
use std::path::Path;
use std::time::{Duration, Instant};

use chaperone_detect::danger::{self, Danger};
use chaperone_detect::sql;
use serde::Deserialize;
use serde_json::Value;

const PLAIN: &str =
    "Thanks for your note. I've checked the order, and it's due on 4 May (Monday). ";
const PUNCTUATED: &str = "O'Neil said: \"pick one\"; Tom & Jerry | cat videos, see docs/a.md. ";
/// Each keeps many rules half matched.
const HOSTILE: [&str; 6] = ["';(", "' or (", "/*'*/", ";c'a", "%2525", "1 union  ("];
/// Each makes a parser that backtracks try every level twice.
const NESTED_SQL: [&str; 6] = ["(", "CAST(", "f(", "(SELECT ", "ARRAY[", "NOT CASE "];

#[derive(Deserialize)]
struct Call {
    arguments: Value,
    source: String,
}

fn main() -> Result<(), Box<dyn Error>> {
    let Some(folder) = std::env::args().skip(1).find(|argument| !argument.starts_with('-')) else {
        println!("patterns: give the folder that holds calls.jsonl, after `--`");
        return Ok(());
    };
    let lines = std::fs::read_to_string(Path::new(&folder).join("calls.jsonl"))?;
    let calls = lines.lines().map(serde_json::from_str).collect::<Result<Vec<Call>, _>>()?;
    print_false_alarms(&calls);
    print_speed(&calls);
    Ok(())
}

fn judge(value: &Value) -> Option<Danger> {
    match value {
        Value::String(text) => danger::in_text(text),
        Value::Array(items) => items.iter().find_map(judge),
        Value::Object(fields) => {
            fields.iter().find_map(|(name, value)| danger::in_name(name).or_else(|| judge(value)))
        }
        _ => None,
    }
}

fn print_false_alarms(calls: &[Call]) {
    let mut sources = BTreeMap::<&str, (u32, u32)>::new();
    for call in calls {
        let refused = u32::from(judge(&call.arguments).is_some());
        for source in [call.source.as_str(), "all"] {
            let counts = sources.entry(source).or_default();
            *counts = (counts.0 + 1, counts.1 + refused);
        }
    }
    println!("{:<28}{:>7}{:>9}", "source", "calls", "refused");
    for (source, (calls, refused)) in sources {
        let rate = 100.0 * f64::from(refused) / f64::from(calls);
        println!("{source:<28}{calls:>7}{refused:>9}{rate:>8.2}%");
    }
}

fn print_speed(calls: &[Call]) {
    let all = fastest(|| calls.iter().filter_map(|call| judge(&call.arguments)).count());
    println!("\n{:<28}{:>9.2} µs", "a call", all * 1e6 / calls.len() as f64);
    for (name, text) in [("1 KB of plain prose", PLAIN), ("1 KB of punctuated prose", PUNCTUATED)] {
        let text = text.repeat(100_000 / text.len());
        let seconds = fastest(|| danger::in_text(black_box(&text)));
        println!("{name:<28}{:>9.2} µs", seconds * 1e9 / text.len() as f64);
    }
    let hostile = HOSTILE.map(|piece| {
        let text = piece.repeat(1_000_000 / piece.len());
        fastest(|| danger::in_text(black_box(&text))) * 1e9 / text.len() as f64
    });
    println!("{:<28}{:>9.2} µs", "1 KB of hostile text", hostile.into_iter().fold(0.0, f64::max));

    let query = "SELECT c.name, sum(o.total) FROM customers c JOIN orders o ON o.customer = c.id \
        WHERE o.placed > '2026-01-01' GROUP BY c.name ORDER BY 2 DESC LIMIT 20";
    println!("{:<28}{:>9.2} µs", "read_only, a join", fastest(|| sql::read_only(query)) * 1e6);
    let nested = NESTED_SQL.iter().flat_map(|open| [8, 14, 28].map(|depth| open.repeat(depth)));
    let seconds = nested.map(|opened| fastest(|| sql::read_only(&format!("SELECT {opened}1 1"))));
    println!("{:<28}{:>9.2} µs", "read_only, hostile nesting", seconds.fold(0.0, f64::max) * 1e6);
}

/// The seconds that the fastest of many runs took, which other load on the machine disturbs least.
fn fastest<T>(run: impl Fn() -> T) -> f64 {
    let (begun, mut best) = (Instant::now(), Duration::MAX);
    while begun.elapsed() < Duration::from_millis(200) {
        let start = Instant::now();
        black_box(run());
        best = best.min(start.elapsed());
    }
    best.as_secs_f64()
}
