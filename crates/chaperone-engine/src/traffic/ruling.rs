//! What became of a call, in the few words by which two policies are compared.

use chaperone_call::{Control, Refusal};
use serde::{Deserialize, Serialize};

use crate::case::Case;

/// From the most lenient to the strictest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fate {
    Allowed,
    /// It went through only because of shadow mode.
    Shadowed,
    Held,
    Refused,
}

/// Like a refusal, it quotes nothing that could be a secret or personal data.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ruling {
    pub outcome: Fate,
    pub blocked_by: Option<Control>,
    pub reason: Option<String>,
    /// As `file:line`.
    pub rule: Option<String>,
}

impl Ruling {
    /// For a case that is not held.
    pub(crate) fn of(case: &Case<'_>, refusal: Option<&Refusal>) -> Self {
        match (refusal, &case.waived) {
            (Some(_), _) => Self::new(Fate::Refused, refusal),
            (None, Some(waived)) => Self::new(Fate::Shadowed, Some(&waived.refusal)),
            (None, None) => Self::new(Fate::Allowed, None),
        }
    }

    pub(crate) fn new(outcome: Fate, refusal: Option<&Refusal>) -> Self {
        Self {
            outcome,
            blocked_by: refusal.map(|refusal| refusal.control),
            reason: refusal.map(|refusal| refusal.reason.clone()),
            rule: refusal.and_then(|refusal| Some(refusal.rule.as_ref()?.to_string())),
        }
    }
}

impl Fate {
    pub fn name(self) -> &'static str {
        match self {
            Self::Allowed => "allowed",
            Self::Shadowed => "shadowed",
            Self::Held => "held",
            Self::Refused => "refused",
        }
    }

    pub fn goes_through(self) -> bool {
        self <= Self::Shadowed
    }
}
