//! Numbers, kept as they were written so that none is ever rounded.

use std::fmt;

use compact_str::{CompactString, ToCompactString};
use rust_decimal::Decimal;

/// A number in JSON's grammar.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Number(CompactString);

impl Number {
    /// For text that a JSON parser has accepted as a number.
    pub(crate) fn from_json(text: &str) -> Self {
        Self(text.into())
    }

    /// Reads text from a path, query or form.
    ///
    /// Only plain decimals count. Backends disagree about `1e3`, `0x10`, `010`, `+1`, `1_000` and
    /// ` 1`, so none of those is a number here.
    pub fn from_text(text: &str) -> Option<Self> {
        let digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
        let unsigned = text.strip_prefix('-').unwrap_or(text);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, "0"));
        let padded = whole.len() > 1 && whole.starts_with('0');
        (digits(whole) && digits(fraction) && !padded).then(|| Self(text.into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The exact value, or `None` if it needs more than 28 digits.
    pub fn decimal(&self) -> Option<Decimal> {
        let (mantissa, exponent) = match self.0.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, exponent.parse::<i32>().ok()?),
            None => (self.as_str(), 0),
        };
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let fraction = fraction.trim_end_matches('0');
        let mut units: i128 = 0;
        for digit in whole.trim_start_matches('-').bytes().chain(fraction.bytes()) {
            units = units.checked_mul(10)?.checked_add(i128::from(digit.checked_sub(b'0')?))?;
        }
        if units == 0 {
            return Some(Decimal::ZERO);
        }
        let mut scale = i32::try_from(fraction.len()).ok()?.checked_sub(exponent)?;
        while scale > 0 && units % 10 == 0 {
            (units, scale) = (units / 10, scale - 1);
        }
        if scale < 0 {
            units = units.checked_mul(10_i128.checked_pow(scale.unsigned_abs())?)?;
        }
        let signed = if whole.starts_with('-') { -units } else { units };
        Decimal::try_from_i128_with_scale(signed, scale.max(0).unsigned_abs()).ok()
    }

    /// The value as a float, if the float reads back as the same decimal.
    pub fn exact_f64(&self) -> Option<f64> {
        let float = self.0.parse::<f64>().ok().filter(|float| float.is_finite())?;
        (Self(format!("{float:e}").into()).decimal()? == self.decimal()?).then_some(float)
    }
}

impl From<u64> for Number {
    fn from(number: u64) -> Self {
        Self(number.to_compact_string())
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests;
