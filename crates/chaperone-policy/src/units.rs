//! Sizes, spans of time, rates and money, as operators write them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;

/// Counters stay exact in Redis's scripts up to here.
const MAX_AMOUNT: u64 = 1 << 53;
const LONGEST: Duration = Duration::from_secs(3660 * 86_400);

/// Bytes: `512`, `64KB`, `10 MiB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size(pub usize);

/// `500ms`, `30s`, `1 min`, `12h`, `7d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span(pub Duration);

/// So many in any window of that length: `3/60s`, `100/day`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    pub limit: u64,
    pub window: Span,
}

/// Billionths of a US dollar.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usd(pub u64);

/// A [`Rate`] whose limit is in [`Usd`]: `2.50/1d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UsdRate(pub Rate);

/// `number * scale`, if that is a whole amount in range.
fn scaled(number: &str, scale: u64) -> Option<u64> {
    let amount = Decimal::from_str_exact(number.trim()).ok()?.checked_mul(scale.into())?;
    amount.to_u64().filter(|whole| amount.fract().is_zero() && *whole <= MAX_AMOUNT)
}

fn number_and_unit(text: &str) -> (&str, String) {
    let number = text.trim_end_matches(char::is_alphabetic);
    (number, text.get(number.len()..).unwrap_or_default().to_lowercase())
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, unit) = number_and_unit(text);
        let scale = match unit.as_str() {
            "" | "b" => Some(1),
            "kb" => Some(1_000),
            "mb" => Some(1_000_000),
            "gb" => Some(1_000_000_000),
            "kib" => Some(1 << 10),
            "mib" => Some(1 << 20),
            "gib" => Some(1 << 30),
            _ => None,
        };
        scale
            .and_then(|scale| usize::try_from(scaled(number, scale)?).ok())
            .filter(|bytes| *bytes > 0)
            .map(Self)
            .ok_or_else(|| format!("`{text}` is not a size; write it like 64KB or 10MiB"))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            bytes if bytes % (1 << 20) == 0 => write!(f, "{} MiB", bytes >> 20),
            bytes if bytes % (1 << 10) == 0 => write!(f, "{} KiB", bytes >> 10),
            bytes => write!(f, "{bytes} bytes"),
        }
    }
}

impl Span {
    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, unit) = number_and_unit(text);
        let scale = match unit.as_str() {
            // `1M` could mean a month.
            "m" if text.ends_with('M') => None,
            "ms" => Some(1),
            "s" | "sec" | "secs" | "second" | "seconds" => Some(1_000),
            "m" | "min" | "mins" | "minute" | "minutes" => Some(60_000),
            "h" | "hr" | "hour" | "hours" => Some(3_600_000),
            "d" | "day" | "days" => Some(86_400_000),
            "w" | "week" | "weeks" => Some(7 * 86_400_000),
            _ => None,
        };
        scale
            .and_then(|scale| scaled(if number.is_empty() { "1" } else { number }, scale))
            .map(Duration::from_millis)
            .filter(|span| !span.is_zero() && *span <= LONGEST)
            .map(Self)
            .ok_or_else(|| {
                format!("`{text}` is not a time from 1ms to 3660d; write it like 30s, 5m, 1h or 7d")
            })
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let millis = self.0.as_millis();
        let units = [(86_400_000, "d"), (3_600_000, "h"), (60_000, "m"), (1_000, "s")];
        let whole = units.into_iter().find(|(scale, _)| millis.is_multiple_of(*scale));
        let (scale, unit) = whole.unwrap_or((1, "ms"));
        write!(f, "{}{unit}", millis / scale)
    }
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || format!("`{text}` is not a rate; write it like 3/60s or 100/1d");
        let (limit, window) = text.split_once('/').ok_or_else(wrong)?;
        Ok(Self { limit: scaled(limit, 1).ok_or_else(wrong)?, window: window.trim().parse()? })
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.limit, self.window)
    }
}

impl FromStr for Usd {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        scaled(text.trim_start_matches('$'), 1_000_000_000).map(Self).ok_or_else(|| {
            format!("`{text}` is not a sum of US dollars up to 9 million; write it like 2.50")
        })
    }
}

impl fmt::Display for Usd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Decimal::from_i128_with_scale(self.0.into(), 9).normalize().fmt(f)
    }
}

impl FromStr for UsdRate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || format!("`{text}` is not a budget; write it like 5/1d");
        let (limit, window) = text.split_once('/').ok_or_else(wrong)?;
        Ok(Self(Rate { limit: limit.parse::<Usd>()?.0, window: window.trim().parse()? }))
    }
}

macro_rules! deserialize_from_text {
    ($($name:ty),*) => {$(
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(text: D) -> Result<Self, D::Error> {
                crate::yaml::from_text(text)
            }
        }
    )*};
}
pub(crate) use deserialize_from_text;

deserialize_from_text!(Size, Span, Rate, Usd, UsdRate);

#[cfg(test)]
mod tests;
