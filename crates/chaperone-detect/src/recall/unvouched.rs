//! Why a value failed.

use std::fmt;

use super::search::Exhausted;

/// Its text completes the sentence "<field> ...", and never quotes the value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unvouched(pub(super) Fault);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Value(Cause),
    /// An address inside prose, or in an object's key.
    Address(Cause),
    Run(Box<str>),
    Disguised,
    File,
    TooCostly,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    Untrusted(Box<str>),
    Echo(Box<str>),
    PastHorizon,
    Unknown,
}

impl Unvouched {
    /// The call whose untrusted result supplied the value, or else the call that it is an echo of.
    pub fn source(&self) -> Option<&str> {
        match &self.0 {
            Fault::Run(source) => Some(source),
            Fault::Value(cause) | Fault::Address(cause) => match cause {
                Cause::Untrusted(source) | Cause::Echo(source) => Some(source),
                Cause::PastHorizon | Cause::Unknown => None,
            },
            Fault::Disguised | Fault::File | Fault::TooCostly => None,
        }
    }
}

impl From<Exhausted> for Fault {
    fn from(_: Exhausted) -> Self {
        Self::TooCostly
    }
}

impl fmt::Display for Unvouched {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Fault::Value(cause) => cause.fmt(f),
            Fault::Address(cause) => write!(f, "holds an address that {cause}"),
            Fault::Run(source) => {
                write!(f, "repeats 8 or more words from untrusted text in {source}")
            }
            Fault::Disguised => {
                f.write_str("holds invisible characters, so nothing vouches for it")
            }
            Fault::File => f.write_str("is a file, which nothing can vouch for"),
            Fault::TooCostly => f.write_str("takes too long to trace in this session"),
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Untrusted(source) => write!(f, "comes from untrusted text in {source}"),
            Self::Echo(source) => {
                write!(f, "is an echo: {source} sent it before any trusted result held it")
            }
            Self::PastHorizon => f.write_str(
                "is not vouched for: the session has sent more than it can remember, \
                 so newer results no longer vouch",
            ),
            Self::Unknown => f.write_str("is not vouched for by any of the field's origins"),
        }
    }
}

impl std::error::Error for Unvouched {}
