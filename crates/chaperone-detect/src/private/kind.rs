//! The kinds of private data, and sets of them.

use serde::{Deserialize, Serialize};

/// Ordered from the surest finding to the least sure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
pub enum Kind {
    #[serde(rename = "SECRET")]
    Secret,
    #[serde(rename = "EMAIL_ADDRESS")]
    Email,
    #[serde(rename = "IBAN_CODE")]
    Iban,
    #[serde(rename = "CREDIT_CARD")]
    CreditCard,
    #[serde(rename = "US_SSN")]
    Ssn,
    #[serde(rename = "PASSPORT")]
    Passport,
    #[serde(rename = "PHONE_NUMBER")]
    Phone,
    #[serde(rename = "LOCATION")]
    Location,
    #[serde(rename = "PERSON")]
    Person,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Kinds(u16);

impl Kind {
    pub const ALL: [Self; 9] = [
        Self::Secret,
        Self::Email,
        Self::Iban,
        Self::CreditCard,
        Self::Ssn,
        Self::Passport,
        Self::Phone,
        Self::Location,
        Self::Person,
    ];

    /// Its name in a policy.
    pub fn name(self) -> &'static str {
        match self {
            Self::Secret => "SECRET",
            Self::Email => "EMAIL_ADDRESS",
            Self::Iban => "IBAN_CODE",
            Self::CreditCard => "CREDIT_CARD",
            Self::Ssn => "US_SSN",
            Self::Passport => "PASSPORT",
            Self::Phone => "PHONE_NUMBER",
            Self::Location => "LOCATION",
            Self::Person => "PERSON",
        }
    }

    /// What stands in place of a finding.
    pub fn mark(self) -> &'static str {
        match self {
            Self::Secret => "REDACTED-SECRET",
            Self::Email => "REDACTED-EMAIL",
            Self::Iban => "REDACTED-IBAN",
            Self::CreditCard => "REDACTED-CREDIT_CARD",
            Self::Ssn => "REDACTED-SSN",
            Self::Passport => "REDACTED-PASSPORT",
            Self::Phone => "REDACTED-PHONE_NUMBER",
            Self::Location => "REDACTED-LOCATION",
            Self::Person => "REDACTED-NAME",
        }
    }

    fn bit(self) -> u16 {
        1 << self as u16
    }
}

impl Kinds {
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn contains(self, kind: Kind) -> bool {
        self.0 & kind.bit() != 0
    }

    #[must_use]
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl FromIterator<Kind> for Kinds {
    fn from_iter<I: IntoIterator<Item = Kind>>(kinds: I) -> Self {
        Self(kinds.into_iter().fold(0, |bits, kind| bits | kind.bit()))
    }
}
