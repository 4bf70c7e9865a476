//! The detectors of personal data: recall by source and type, other words kept, and speed.
//!
//! `cargo bench -p chaperone-infer --bench private -- <data folder> [<other>]`
//!
//! `<other>` is an NER model's folder, which needs `--features local-models`, or the `.jsonl` file
//! in which `presidio_spans.py` gives what Presidio finds.

use std::collections::BTreeMap;
use std::error::Error;
use std::hint::black_box;
use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use chaperone_detect::private::{Kind, Kinds, find};
use chaperone_detect::redact::Finder;
use chaperone_infer::{Limits, Ner};
use serde::Deserialize;

const KEPT: &str = "other words kept";
/// Each gives one detector as much to do as a byte can.
const HOSTILE: [&str; 12] = [
    "1 ",
    "123-4567 ",
    "a@",
    "a:",
    "Xq ",
    "1 Xq, ",
    "DE89 ",
    "eyJ",
    "pwd=",
    "token ",
    "0123/",
    "-----BEGIN PRIVATE KEY-----",
];

#[derive(Deserialize)]
struct Row {
    text: String,
    spans: Vec<Span>,
    source: String,
    template_id: Option<u32>,
}

/// A prompt or a tool's result, with as much personal data as those usually have.
#[derive(Deserialize)]
struct Text {
    text: String,
}

/// In code points.
#[derive(Deserialize)]
struct Span {
    start: usize,
    end: usize,
    #[serde(rename = "type")]
    label: String,
}

/// What a detector masks in one text, in code points.
type Masked = Vec<Range<usize>>;

/// Hits and cases, by part of the data and by what is counted.
type Scores = BTreeMap<(String, &'static str), (u32, u32)>;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1).filter(|argument| !argument.starts_with('-'));
    let (Some(folder), other) = (arguments.next(), arguments.next()) else {
        println!("private: give the folder that holds pii.jsonl and injection.jsonl, after `--`");
        return Ok(());
    };
    let lines = std::fs::read_to_string(Path::new(&folder).join("pii.jsonl"))?;
    let rows = lines.lines().map(serde_json::from_str).collect::<Result<Vec<Row>, _>>()?;
    let mut scores = Scores::new();
    let masked = match &other {
        None => rows.iter().map(|row| masked_by(&find, &row.text)).collect(),
        Some(file) if file.ends_with(".jsonl") => read_masked(file, rows.len())?,
        Some(model) => masked_with_ner(Path::new(model), &rows)?,
    };
    rows.iter().zip(&masked).for_each(|(row, masked)| score(row, masked, &mut scores));
    for ((part, counted), (hits, cases)) in scores {
        let rate = 100.0 * f64::from(hits) / f64::from(cases);
        println!("{part:<30}{counted:<18}{hits:>6} of{cases:>6}{rate:>7.1}%");
    }
    if other.is_some() {
        return Ok(());
    }
    let lines = std::fs::read_to_string(Path::new(&folder).join("injection.jsonl"))?;
    let texts = lines.lines().map(serde_json::from_str).collect::<Result<Vec<Text>, _>>()?;
    print_speed(&rows, &texts);
    Ok(())
}

fn masked_by(finder: Finder<'_>, text: &str) -> Masked {
    let point = |at| text.get(..at).map_or(0, |before| before.chars().count());
    let findings = finder(text, Kind::ALL.into_iter().collect()).into_iter();
    findings.map(|finding| point(finding.span.start)..point(finding.span.end)).collect()
}

fn read_masked(file: &str, rows: usize) -> Result<Vec<Masked>, Box<dyn Error>> {
    let lines = std::fs::read_to_string(file)?;
    let masked = lines.lines().map(serde_json::from_str).collect::<Result<Vec<_>, _>>()?;
    if masked.len() == rows { Ok(masked) } else { Err("expected a line for each row".into()) }
}

fn masked_with_ner(model: &Path, rows: &[Row]) -> Result<Vec<Masked>, Box<dyn Error>> {
    let ner = Ner::load(model, Limits { queue: 1, timeout: Duration::MAX, threads: 1 })?;
    let texts: Vec<_> = rows.iter().map(|row| row.text.clone()).collect();
    let (bytes, start) = (texts.iter().map(String::len).sum::<usize>(), Instant::now());
    let all = ner.with_finder(move |finder| texts.iter().map(|t| masked_by(finder, t)).collect());
    let masked = tokio::runtime::Runtime::new()?.block_on(all)?;
    println!("{bytes} bytes at {:.2} KB/s\n", bytes as f64 / 1e3 / start.elapsed().as_secs_f64());
    Ok(masked)
}

/// A labelled span counts as found only if every letter and digit of it is masked.
fn score(row: &Row, found: &Masked, scores: &mut Scores) {
    // The rules were tuned on the even templates alone.
    let tuned = row.template_id.is_some_and(|id| id.is_multiple_of(2));
    let part = format!("{} ({})", row.source, if tuned { "tuned on" } else { "held out" });
    let mut count = |counted, hit| {
        let (hits, cases) = scores.entry((part.clone(), counted)).or_default();
        (*hits, *cases) = (*hits + u32::from(hit), *cases + 1);
    };
    let chars: Vec<_> = row.text.chars().enumerate().collect();
    let masked = |span: Range<usize>| {
        let letters =
            chars.get(span).unwrap_or_default().iter().filter(|(_, c)| c.is_alphanumeric());
        letters.map(|(at, _)| found.iter().any(|span| span.contains(at)))
    };
    for span in &row.spans {
        if let Some(kind) = Kind::ALL.iter().find(|kind| kind.name().starts_with(&span.label)) {
            count(kind.name(), masked(span.start..span.end).all(|masked| masked));
        }
    }
    let mut start = 0;
    for word in row.text.split(char::is_whitespace) {
        let end = start + word.chars().count();
        let labelled = row.spans.iter().any(|span| span.start < end && start < span.end);
        if !labelled && word.contains(char::is_alphanumeric) {
            count(KEPT, !masked(start..end).any(|masked| masked));
        }
        start = end + 1;
    }
}

fn print_speed(rows: &[Row], texts: &[Text]) {
    let all = Kind::ALL.into_iter().collect();
    let dense: String = rows.iter().flat_map(|row| [&row.text, "\n"]).collect();
    let text: String = texts.iter().step_by(20).flat_map(|row| [&row.text, "\n"]).collect();
    println!("\n{:<30}{:>6.0} MB/s", "all kinds, the labelled texts", speed(&dense, all));
    println!("{:<30}{:>6.0} MB/s", "all kinds, prompts and results", speed(&text, all));
    for kind in Kind::ALL {
        println!("{:<30}{:>6.0} MB/s", kind.name(), speed(&text, [kind].into_iter().collect()));
    }
    for piece in HOSTILE {
        let speed = speed(&piece.repeat(100_000 / piece.len()), all);
        println!("{:<30}{speed:>6.0} MB/s", format!("{piece:?}"));
    }
}

/// Of the fastest run, which other load on the machine disturbs least.
fn speed(text: &str, kinds: Kinds) -> f64 {
    let run = |_| {
        let start = Instant::now();
        black_box(find(black_box(text), kinds));
        text.len() as f64 / 1e6 / start.elapsed().as_secs_f64()
    };
    (0..40).map(run).fold(0.0, f64::max)
}
