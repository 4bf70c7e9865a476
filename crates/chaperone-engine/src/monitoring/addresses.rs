//! The health of the upstreams' addresses, as this node sees it. The proxy notes it here.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use chaperone_telemetry::{Kind, Page};
use parking_lot::Mutex;
use serde::Serialize;

use crate::Engine;

pub struct Health {
    upstream: String,
    address: String,
    /// How many failures in a row put it down.
    limit: u32,
    /// Apart, as a backend that is about to stop fails its checks and still answers calls.
    failed_checks: AtomicU32,
    failed_calls: AtomicU32,
}

#[derive(Serialize)]
pub struct AddressReport {
    upstream: String,
    address: String,
    up: bool,
    failed_checks: u32,
    failed_calls: u32,
}

#[derive(Default)]
pub(crate) struct Addresses(Mutex<Vec<Arc<Health>>>);

impl Health {
    pub fn new(upstream: &str, address: String, limit: u32) -> Arc<Self> {
        let (failed_checks, failed_calls) = Default::default();
        Arc::new(Self { upstream: upstream.into(), address, limit, failed_checks, failed_calls })
    }

    /// Its scheme, host and port.
    pub fn address(&self) -> &str {
        &self.address
    }

    pub fn is_up(&self) -> bool {
        self.failed_checks.load(Relaxed).max(self.failed_calls.load(Relaxed)) < self.limit
    }

    pub fn note_call(&self, has_answered: bool) {
        if !has_answered || self.failed_calls.load(Relaxed) > 0 {
            self.change(|| count(&self.failed_calls, has_answered));
        }
    }

    /// An address that is down gets no calls, so a good check forgives those that failed.
    pub fn note_check(&self, has_passed: bool) {
        self.change(|| {
            if has_passed && !self.is_up() {
                self.failed_calls.store(0, Relaxed);
            }
            count(&self.failed_checks, has_passed);
        });
    }

    fn change(&self, change: impl FnOnce()) {
        let (Self { upstream, address, .. }, was_up) = (self, self.is_up());
        change();
        match (was_up, self.is_up()) {
            (true, false) => tracing::warn!(upstream, address, "an address is down"),
            (false, true) => tracing::info!(upstream, address, "an address is up again"),
            _ => {}
        }
    }
}

fn count(failures: &AtomicU32, is_good: bool) {
    failures.store(if is_good { 0 } else { failures.load(Relaxed).saturating_add(1) }, Relaxed);
}

impl Engine {
    /// Takes the addresses of a config. Those that the last one had too keep their health.
    pub fn follow_addresses(&self, addresses: Vec<Arc<Health>>) {
        let mut known = self.addresses.0.lock();
        for new in &addresses {
            let is_same =
                |old: &&Arc<Health>| old.upstream == new.upstream && old.address == new.address;
            if let Some(old) = known.iter().find(is_same) {
                new.failed_checks.store(old.failed_checks.load(Relaxed), Relaxed);
                new.failed_calls.store(old.failed_calls.load(Relaxed), Relaxed);
            }
        }
        *known = addresses;
    }

    pub fn addresses(&self) -> Vec<AddressReport> {
        let report = |health: &Arc<Health>| AddressReport {
            upstream: health.upstream.clone(),
            address: health.address.clone(),
            up: health.is_up(),
            failed_checks: health.failed_checks.load(Relaxed),
            failed_calls: health.failed_calls.load(Relaxed),
        };
        self.addresses.0.lock().iter().map(report).collect()
    }

    pub(crate) fn write_addresses(&self, page: &mut Page) {
        let series = self.addresses().into_iter();
        page.many(
            Kind::Gauge,
            "gateway_upstream_up",
            "1 if this address of an upstream is healthy.",
            ["upstream", "address"],
            series.map(|report| ([report.upstream, report.address], f64::from(report.up))),
        );
    }
}
