//! One libFuzzer binary for all the targets, so that it is linked once. `FUZZ_TARGET` picks one.
#![no_main]

// For `borrowed::unused`.
extern crate self as chaperone_sinks;

mod borrowed;
mod detect;
mod files;
mod input;
mod model;
mod mutate;
mod secrets;
mod stored;
mod wire;

use std::sync::LazyLock;

use borrowed::unused::*;
use libfuzzer_sys::{fuzz_mutator, fuzz_target};

enum Target {
    Bytes(fn(&[u8])),
    Text(fn(&str)),
}

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    use Target::{Bytes, Text};
    match std::env::var("FUZZ_TARGET").unwrap_or_default().as_str() {
        "json" => Bytes(wire::json),
        "rest" => Bytes(wire::rest),
        "coding" => Bytes(wire::coding),
        "answer" => Bytes(wire::answer),
        "sse" => Text(wire::sse),
        "mcp" => Text(wire::mcp),
        "model_request" => Text(model::request),
        "model_answer" => Bytes(model::answer),
        "units" => Text(files::units),
        "yaml" => Text(files::yaml),
        "condition" => Text(files::condition),
        "config" => Text(files::config),
        "policy" => Text(files::policy),
        "cases" => Bytes(files::cases),
        "openapi" => Text(files::openapi),
        "sql" => Text(detect::sql),
        "guards" => Text(detect::guards),
        "html" => Text(detect::html),
        "document" => Text(detect::document),
        "redaction" => Text(detect::redaction),
        "injection" => Text(detect::injection),
        "provenance" => Text(detect::provenance),
        "scrub" => Text(secrets::scrub),
        "vault" => Text(secrets::vault),
        "audit" => Bytes(stored::audit),
        "journal" => Bytes(stored::journal),
        "backup" => Text(stored::backup),
        other => panic!("FUZZ_TARGET names no target: `{other}`"),
    }
});

fuzz_target!(|data: &[u8]| match *TARGET {
    Target::Bytes(check) => check(data),
    Target::Text(check) => check(&String::from_utf8_lossy(data)),
});

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    match mutate::by_structure(&data[..size], max_size, seed) {
        Some(mutated) if mutated.len() <= max_size => {
            data[..mutated.len()].copy_from_slice(&mutated);
            mutated.len()
        }
        _ => libfuzzer_sys::fuzzer_mutate(data, size, max_size),
    }
});
