//! What provenance costs: `cargo bench -p chaperone-store --bench sessions`.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use chaperone_call::{Clock, Params, Value};
use chaperone_detect::recall::{Origins, Passage, Trusted};
use chaperone_store::{Note, Session, SessionLimits, Store};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

// As in the binary, since the allocator decides how much stays resident.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const SOURCE: &str = "consumer.ticket (req_0123456789abcdef)";
const SESSIONS: usize = 10_000;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let store = Store::embedded(dir.path(), Clock::system())?;
    let mut writer = Writer::new();
    preparing(&mut writer);
    checks(&store, &mut writer).await?;
    store.close().await;

    let dir = tempfile::tempdir()?;
    let store = Store::embedded(dir.path(), Clock::system())?;
    many_sessions(&store, &mut writer).await
}

fn preparing(writer: &mut Writer) {
    let texts: Vec<String> = (0..200).map(|_| writer.prose(1000)).collect();
    let mut texts = texts.iter().cycle();
    let time = median(|| drop(black_box(texts.next().map(|t| Passage::untrusted(SOURCE, t)))));
    println!("Preparing 1 KB of prose: {time:.1?}\n");
}

async fn checks(store: &Store, writer: &mut Writer) -> Result<()> {
    let prose: Vec<String> = (0..500).map(|_| writer.prose(2000)).collect();
    let crumbs: Vec<String> = (0..10_000).map(|_| writer.prose(100)).collect();
    let copied = prose.last().context("no prose")?.chars().take(200).collect::<String>();
    let own = writer.prose(10_000).replace(['@', '.'], " ");
    let repeated = |unit: &str| vec![unit.repeat(1_000_000 / unit.len())];
    let (read, trusted) = (Trusted::Nothing, Trusted::Everything);
    let cases = [
        ("untrusted prose", &read, &prose, "an unknown address", "eve@evil.example"),
        ("trusted prose", &trusted, &prose, "an unknown address", "eve@evil.example"),
        ("trusted prose", &trusted, &prose, "the oldest address", "ann@example.com"),
        ("trusted prose", &trusted, &prose, "an unknown digit", "7"),
        ("10,000 trusted results", &trusted, &crumbs, "an unknown address", "eve@evil.example"),
        ("untrusted prose", &read, &prose, "10 KB of new prose", &own),
        ("trusted prose", &trusted, &prose, "10 KB of new prose", &own),
        ("untrusted prose", &read, &prose, "copied prose", &copied.replace(['@', '.'], " ")),
        ("untrusted `a a a`", &read, &repeated("a "), "7 such words", "a a a a a a a b c d"),
        ("untrusted `1 1 1`", &read, &repeated("1 "), "11", "11"),
        ("untrusted `aa aa`", &read, &repeated("aa "), "aaa", "aaa"),
        ("untrusted `abab`", &read, &repeated("ab"), "nearly that", "ababababbaab"),
        ("trusted `77 1 77`", &trusted, &repeated("77 1 "), "7", "7"),
    ];
    println!(
        "| The session has read 1 MB of | Value | Verdict | Check |\n| --- | --- | --- | --- |"
    );
    for (index, (label, trusted, results, name, value)) in cases.into_iter().enumerate() {
        let session = store.session("bot", &index.to_string()).await?;
        store.note(&session, vec![Note::Text(Passage::unreadable(SOURCE))]).await?;
        for result in ["ann@example.com"].into_iter().chain(results.iter().map(String::as_str)) {
            note_result(store, &session, result, trusted).await?;
        }
        let entries = ["user", "backend", "model"].map(String::from).into_iter();
        let is_prose = value.contains(' ');
        let origins = Origins::parse(&entries.take(2 + usize::from(is_prose)).collect::<Vec<_>>())?;
        let value = Value::String(value.into());
        let verdict = if session.vouch(&value, &origins).is_ok() { "passes" } else { "held" };
        let time = median(|| drop(black_box(session.vouch(&value, &origins))));
        println!("| {label} | {name} | {verdict} | {} µs |", time.as_micros());
    }
    Ok(())
}

/// Each has a prompt and ten calls with their results, and all are held so that none is evicted.
async fn many_sessions(store: &Store, writer: &mut Writer) -> Result<()> {
    store.limit_sessions(SessionLimits { cache: 512 << 20, ..SessionLimits::default() });
    let mut sessions = Vec::new();
    for index in 0..SESSIONS {
        let session = store.session("bot", &index.to_string()).await?;
        store.note(&session, vec![Note::Text(Passage::user(SOURCE, &writer.prose(200)))]).await?;
        sessions.push(session);
    }
    for call in 0..10 {
        for session in &sessions {
            let params = Params::from_iter([("query", Value::String(writer.prose(40).into()))]);
            store.note(session, vec![Note::Text(Passage::sent(SOURCE, &params))]).await?;
            let trusted = if call % 2 == 0 { Trusted::Nothing } else { Trusted::Everything };
            note_result(store, session, &writer.prose(2000), &trusted).await?;
        }
    }
    ensure!(sessions.iter().all(Session::is_exposed), "a session forgot that it is exposed");
    let (now, peak) = (megabytes("VmRSS:")?, megabytes("VmHWM:")?);
    println!(
        "\n{SESSIONS} sessions of 20 KB, all in RAM: {now} MB resident, {peak} MB at the peak"
    );
    Ok(())
}

async fn note_result(
    store: &Store,
    session: &Session,
    text: &str,
    trusted: &Trusted,
) -> Result<()> {
    let notes = Passage::from_text(SOURCE, text, trusted).into_iter().map(Note::Text).collect();
    Ok(store.note(session, notes).await?)
}

fn median(mut work: impl FnMut()) -> Duration {
    let time = |_| {
        let start = Instant::now();
        work();
        start.elapsed()
    };
    let mut times: Vec<Duration> = (0..201).map(time).collect();
    *times.select_nth_unstable(100).1
}

fn megabytes(field: &str) -> Result<u64> {
    let status = std::fs::read_to_string("/proc/self/status").context("this needs Linux")?;
    let kib = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
    Ok(kib.context("no such field")?.parse::<u64>()? * 1024 / 1_000_000)
}

/// Seeded text in which a few words are common, with some amounts and addresses among them.
struct Writer {
    random: StdRng,
    words: Vec<String>,
}

impl Writer {
    fn new() -> Self {
        let mut random = StdRng::seed_from_u64(1);
        let word = |rank: u32| {
            let length = random.random_range(2..=4 + (rank + 1).ilog2() / 2);
            (0..length).map(|_| random.random_range('a'..='z')).collect()
        };
        let words = (0..8192).map(word).collect();
        Self { random, words }
    }

    fn prose(&mut self, bytes: usize) -> String {
        let mut text = String::new();
        while text.len() < bytes {
            let commonest = 1 << self.random.random_range(3..=13);
            let word = self.words.get(self.random.random_range(0..commonest));
            text.extend(word.map(String::as_str));
            match self.random.random_range(0..200) {
                0 => text.push_str("@example.org "),
                1..=6 => text.push_str(&format!(" {} ", self.random.random_range(10..5000))),
                7..=26 => text.push_str(". "),
                _ => text.push(' '),
            }
        }
        text
    }
}
