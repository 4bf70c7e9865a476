//! The `rules` signal: what is at stake in a call, read off the call itself.

use chaperone_policy::{Reads, Risk, RiskRule};
use chaperone_store::Session;

use crate::case::Case;

const DESTROYS: [&str; 9] =
    ["delete", "destroy", "drop", "erase", "purge", "remove", "terminate", "truncate", "wipe"];
const PRIVILEGED: [&str; 12] = [
    "admin",
    "credential",
    "exec",
    "execute",
    "grant",
    "impersonate",
    "password",
    "permission",
    "role",
    "secret",
    "shell",
    "sudo",
];
const MONEY: [&str; 8] =
    ["money", "pay", "payment", "payout", "refund", "transfer", "wire", "withdraw"];
const BULK: [&str; 5] = ["all", "backup", "bulk", "dump", "export"];

/// The name of each rule that the call meets, and what it adds to the signal's value.
pub(super) fn matching(case: &Case<'_>, risk: &Risk) -> impl Iterator<Item = (&'static str, f32)> {
    let (operation, acts) = (case.operation, case.acts());
    let [mut destroys, mut privileged, mut money, mut bulk] = [false; 4];
    for word in words(operation.name.split_once('.').map_or("", |(_, own)| own)) {
        let word = word.strip_suffix(['s', 'S']).unwrap_or(word);
        let is_in = |list: &[&str]| list.iter().any(|known| known.eq_ignore_ascii_case(word));
        destroys |= is_in(&DESTROYS);
        privileged |= is_in(&PRIVILEGED);
        money |= is_in(&MONEY);
        bulk |= is_in(&BULK);
    }
    let is_untraced = !case.untraced.is_empty();
    // Known only if another control has needed the session: this one asks no store.
    let is_exposed = case.caller.memory.get().is_some_and(Session::is_exposed);
    let built_in = [
        ("acts", 0.2, acts),
        ("destroys", 0.4, acts && (destroys || case.call.method == "DELETE")),
        ("privileged", 0.3, privileged),
        ("moves_money", 0.2, acts && money),
        ("bulk", 0.2, bulk),
        ("reads_sensitive", 0.3, operation.reads.contains(&Reads::Sensitive)),
        ("exposed", 0.1, acts && is_exposed && !is_untraced),
        ("untraced", 0.3, is_untraced),
        ("flagged", 0.5, case.caller.notes.is_flagged()),
    ];
    let own = risk.rules.iter().filter(|rule| meets(case, rule));
    let built_in = built_in.into_iter().filter_map(|(name, adds, met)| met.then_some((name, adds)));
    built_in.chain(own.map(|rule| ("policy_rule", rule.add.0 as f32)))
}

/// A condition that cannot be decided, or whose params have two readings, counts against the call.
fn meets(case: &Case<'_>, rule: &RiskRule) -> bool {
    let params = &case.call.params;
    rule.operation.iter().any(|glob| glob.matches(&case.operation.name))
        && rule.when.as_ref().is_none_or(|(when, names)| {
            names.check(params).is_err() || when.holds(params) != Some(false)
        })
}

/// The words of `delete_user`, `delete-user` or `deleteUser`.
fn words(name: &str) -> impl Iterator<Item = &str> {
    let goes_on = |last: &u8, next: &u8| {
        last.is_ascii_alphabetic()
            && next.is_ascii_alphabetic()
            && !(last.is_ascii_lowercase() && next.is_ascii_uppercase())
    };
    name.as_bytes().chunk_by(goes_on).filter_map(|word| str::from_utf8(word).ok())
}
