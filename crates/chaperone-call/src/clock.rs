//! Time, injected so that no test sleeps through a window.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Milliseconds since the Unix epoch. It is written as RFC 3339, in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub u64);

impl Timestamp {
    pub fn seconds(self) -> u64 {
        self.0 / 1000
    }

    pub fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(millis(span)))
    }

    /// Zero when `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }

    /// Reads an RFC 3339 time, or a date, which means its first moment in UTC.
    pub fn parse(text: &str) -> Option<Self> {
        let instant = text.parse::<jiff::Timestamp>().ok().or_else(|| {
            let day = text.parse::<jiff::civil::Date>().ok()?;
            Some(day.to_zoned(jiff::tz::TimeZone::UTC).ok()?.timestamp())
        })?;
        u64::try_from(instant.as_millisecond()).ok().map(Self)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let instant = i64::try_from(self.0)
            .ok()
            .and_then(|ms| jiff::Timestamp::from_millisecond(ms).ok())
            .unwrap_or(jiff::Timestamp::MAX);
        write!(f, "{instant:.3}")
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::parse(&text).ok_or_else(|| {
            serde::de::Error::custom("expected a time such as 2027-01-31T12:00:00Z, or a date")
        })
    }
}

/// The system's clock, or one that a test moves by hand. Clones tell the same time.
#[derive(Clone, Debug)]
pub struct Clock(Arc<Source>);

#[derive(Debug)]
enum Source {
    System {
        made: Instant,
        /// The time of `made` in microseconds, by the clock that this one follows. Zero for none.
        origin: AtomicU64,
    },
    Manual(AtomicU64),
}

impl Default for Clock {
    fn default() -> Self {
        Self::system()
    }
}

impl Clock {
    pub fn system() -> Self {
        Self(Arc::new(Source::System { made: Instant::now(), origin: AtomicU64::new(0) }))
    }

    pub fn manual(start: Timestamp) -> Self {
        Self(Arc::new(Source::Manual(AtomicU64::new(start.0))))
    }

    pub fn is_manual(&self) -> bool {
        matches!(*self.0, Source::Manual(_))
    }

    /// Moves a manual clock. The system's clock ignores it.
    pub fn advance(&self, span: Duration) {
        if let Source::Manual(now) = &*self.0 {
            now.fetch_add(millis(span), Ordering::SeqCst);
        }
    }

    /// From now on goes by another clock, which read `micros` at some moment since `asked`. It moves
    /// no further than that proves it to be wrong, and says how far. A manual clock ignores it.
    pub fn follow(&self, micros: u64, asked: Instant) -> Duration {
        let Source::System { made, origin } = &*self.0 else { return Duration::ZERO };
        let (own, age) = (self.micros(), made.elapsed().as_micros() as u64);
        let right = own.clamp(micros, micros.saturating_add(asked.elapsed().as_micros() as u64));
        if right != own || origin.load(Ordering::Relaxed) == 0 {
            origin.store(right.saturating_sub(age), Ordering::Relaxed);
        }
        Duration::from_micros(right.abs_diff(own))
    }

    pub fn now(&self) -> Timestamp {
        Timestamp(match &*self.0 {
            Source::Manual(now) => now.load(Ordering::SeqCst),
            Source::System { .. } => self.micros() / 1000,
        })
    }

    #[expect(clippy::disallowed_methods, reason = "this is the injected clock")]
    fn micros(&self) -> u64 {
        if let Source::System { made, origin } = &*self.0
            && let origin @ 1.. = origin.load(Ordering::Relaxed)
        {
            return origin.saturating_add(made.elapsed().as_micros() as u64);
        }
        SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |span| span.as_micros() as u64)
    }
}

fn millis(span: Duration) -> u64 {
    u64::try_from(span.as_millis()).unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests;
