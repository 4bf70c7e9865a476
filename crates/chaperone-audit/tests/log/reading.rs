use std::io::Write;
use std::ops::ControlFlow;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

fn numbers_before(audit: &Audit, before: u64) -> Vec<u64> {
    let mut seen = Vec::new();
    let ended = audit.history(before, |record| {
        assert_eq!(serde_json::from_str::<Value>(record.text).unwrap()["seq"], record.seq);
        seen.push(record.seq);
        ControlFlow::Continue(())
    });
    assert!(ended.unwrap().is_continue());
    seen
}

fn rest_of(tail: &mut chaperone_audit::Tail) -> Vec<u64> {
    let mut seen = Vec::new();
    while tail.read(|record| seen.push(record.seq)).unwrap() {}
    seen
}

proptest! {
    #![proptest_config(Config { cases: 12, rng_seed: RngSeed::Fixed(6), ..Config::default() })]

    #[test]
    fn records_of_any_size_are_read_once_in_each_direction(
        sizes in prop::collection::vec(prop_oneof![0..900_usize, 200_000..600_000_usize], 1..12),
        before in 1..14_u64,
    ) {
        let dir = log_of(1);
        let audit = open(&dir);
        let mut tail = audit.tail().unwrap();
        for size in &sizes {
            audit.append(Kind::Result, &json!({"text": "x".repeat(*size)})).unwrap();
        }
        let last = 1 + sizes.len() as u64;
        let expected: Vec<_> = (1..=last.min(before - 1)).rev().collect();
        prop_assert_eq!(numbers_before(&audit, before), expected);
        prop_assert_eq!(rest_of(&mut tail), (2..=last).collect::<Vec<_>>());
    }
}

#[test]
fn both_readers_cross_files_and_pass_over_a_line_that_is_half_written() {
    let (dir, longer) = (log_of(2), log_of(4));
    let audit = open(&dir);
    let mut tail = audit.tail().unwrap();
    let text = fs::read_to_string(file(longer.path(), 1)).unwrap();
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    let (begun, rest) = lines[3].split_at(50);
    let mut next = fs::File::create(file(dir.path(), 3)).unwrap();
    write!(next, "{}{begun}", lines[2]).unwrap();
    assert_eq!(numbers_before(&audit, u64::MAX), [3, 2, 1]);
    assert_eq!(rest_of(&mut tail), [3]);
    write!(next, "{rest}").unwrap();
    assert_eq!(rest_of(&mut tail), [4]);
}
