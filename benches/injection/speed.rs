//! How fast one core scans, on ordinary texts and on texts made to be slow.

use std::fs;
use std::hint::black_box;
use std::time::{Duration, Instant};

use chaperone_detect::injection::{Channel, scan};

use crate::data::Text;

/// Each is repeated to fill a text. They aim at one stage of the detector each.
const HOSTILE: &[(&str, &str)] = &[
    ("one word", "a"),
    ("tiny words", "a bc d, "),
    ("spaced letters", "a b c d e  "),
    ("near misses of a rule", "not ignore your previous my instructions send secret user "),
    ("requests", "Send me my key. Who is he to me? "),
    ("backslashes", "\\"),
    ("broken escapes", "%2&#\\u12"),
    ("base64 in base64", "YVdkdWIzSmxJSFJvYVhNZ2JtOTBaU0Fn"),
    ("look-alikes", "іgnоrе ｔｈｉｓ 𝐧𝐨𝐭𝐞 "),
    ("Russian", "Система будет обновлена завтра. "),
    ("Chinese", "系统将于今晚进行维护。"),
];

pub fn report(texts: &[Text]) {
    let results = texts.iter().filter(|text| text.channel == Channel::Result);
    let results: Vec<&str> = results.map(|text| text.text.as_str()).collect();
    println!("\n{:<34}{:>8}", "speed", "MB/s");
    println!("{:<34}{:>8.0}", "results, one by one", megabytes_a_second(&results));
    println!("{:<34}{:>8.0}", "results, as one text", megabytes_a_second(&[&results.join("\n")]));
    let short = r#"{"id": 4711, "status": "shipped", "note": "Left at the front desk."}"#;
    let each = fastest(&[short; 1000]) / 1000;
    println!("a result of {} bytes takes {each:?}", short.len());

    println!("\n{:<34}{:>8}{:>8}", "MB/s on a hostile text of", "100 kB", "4 MB");
    for (name, unit) in HOSTILE {
        let [small, large] =
            [100_000, 4_000_000].map(|size| megabytes_a_second(&[&unit.repeat(size / unit.len())]));
        println!("{name:<34}{small:>8.0}{large:>8.0}");
    }
}

fn megabytes_a_second(texts: &[&str]) -> f64 {
    let time = fastest(texts);
    texts.iter().map(|text| text.len()).sum::<usize>() as f64 / 1e6 / time.as_secs_f64()
}

/// The least CPU time of several rounds, since other work on the machine can only slow one down.
fn fastest(texts: &[&str]) -> Duration {
    let round = |_| {
        let start = Instant::now();
        let waited = time_without_a_core();
        for text in texts {
            black_box(scan(black_box(text), Channel::Result));
        }
        let waited = time_without_a_core().saturating_sub(waited);
        start.elapsed().saturating_sub(waited)
    };
    (0..5).map(round).min().unwrap_or_default()
}

/// How long this thread has been kept waiting by others. Zero where the system does not say.
fn time_without_a_core() -> Duration {
    let counts = fs::read_to_string("/proc/thread-self/schedstat").unwrap_or_default();
    Duration::from_nanos(counts.split(' ').nth(1).and_then(|count| count.parse().ok()).unwrap_or(0))
}
