//! Counters in Redis: one sorted set each, changed by one script.

use std::sync::LazyLock;
use std::time::Duration;

use chaperone_call::Timestamp;

use super::{Admission, Claim, Correction, MAX_SCAN, changes, charges, millis};
use crate::StoreError;
use crate::link::{Invocation, Link, Script};

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("counters.lua")));

/// Lua has only floats, and Redis would wrap one that is too large for its integers.
type Total = f64;

pub(super) async fn admit(
    link: &Link,
    scope: &str,
    claims: &[Claim<'_>],
) -> Result<Admission, StoreError> {
    let mut call = link.prepare(&SCRIPT, "admit");
    call.arg(MAX_SCAN).arg(claims.len());
    for claim in claims {
        name_counter(link, &mut call, scope, claim.counter, claim.window);
        match claim.room(claims) {
            Some(room) => call.arg(room),
            None => call.arg(-1),
        };
    }
    for charge in charges(claims) {
        name_counter(link, &mut call, scope, charge.counter, charge.window).arg(charge.actual);
    }
    let (now, refused, wait, used): (u64, usize, u64, Vec<Total>) = link.run(&call).await?;
    let mut judged = claims.iter().zip(used.into_iter().map(|used| used as u64));
    let Some(index) = refused.checked_sub(1) else {
        let left = judged.map(|(claim, used)| claim.room(claims).unwrap_or(0).saturating_sub(used));
        return Ok(Admission::Admitted { at: Timestamp(now), left: left.collect() });
    };
    Ok(Admission::Refused {
        claim: index,
        left: judged.nth(index).map_or(0, |(claim, used)| claim.limit.saturating_sub(used)),
        retry_after: Duration::from_millis(wait),
    })
}

pub(super) async fn settle(
    link: &Link,
    scope: &str,
    at: Timestamp,
    corrections: &[Correction<'_>],
) -> Result<(), StoreError> {
    let mut call = link.prepare(&SCRIPT, "settle");
    call.arg(at.0);
    for Correction { counter, window, reserved, actual } in changes(corrections) {
        name_counter(link, &mut call, scope, counter, window).arg(reserved).arg(actual);
    }
    link.run(&call).await
}

pub(super) async fn used(
    link: &Link,
    scope: &str,
    counter: &str,
    window: Duration,
) -> Result<u64, StoreError> {
    let mut call = link.prepare(&SCRIPT, "used");
    Ok(link.run::<Total>(name_counter(link, &mut call, scope, counter, window)).await? as u64)
}

pub(super) async fn reset(
    link: &Link,
    scope: &str,
    counter: &str,
    window: Duration,
) -> Result<(), StoreError> {
    let mut call = link.prepare(&SCRIPT, "reset");
    link.run(name_counter(link, &mut call, scope, counter, window)).await
}

fn name_counter<'c, 's>(
    link: &Link,
    call: &'c mut Invocation<'s>,
    scope: &str,
    counter: &str,
    window: Duration,
) -> &'c mut Invocation<'s> {
    let window = millis(window);
    call.key(link.key("scope", scope, format_args!("counter:{window}:{counter}")));
    call.arg(window);
    call
}
