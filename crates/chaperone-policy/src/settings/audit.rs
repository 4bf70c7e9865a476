//! How the audit log is written and kept.

use std::path::PathBuf;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::{Size, Span};

#[derive(Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Audit {
    pub fsync: bool,
    pub file_size: Size,
    pub compress: bool,
    /// `None` keeps every record.
    #[serde(deserialize_with = "span_or_forever")]
    pub retention: Option<Span>,
    pub checkpoint_every: Span,
    /// Without it, a key is made and kept in `data_dir`.
    pub key_file: Option<PathBuf>,
}

impl Default for Audit {
    fn default() -> Self {
        Self {
            fsync: false,
            file_size: Size(64 << 20),
            compress: true,
            retention: Some(Span::seconds(90 * 86_400)),
            checkpoint_every: Span::seconds(600),
            key_file: None,
        }
    }
}

fn span_or_forever<'de, D: Deserializer<'de>>(text: D) -> Result<Option<Span>, D::Error> {
    match String::deserialize(text)?.trim() {
        "forever" => Ok(None),
        span => span.parse().map(Some).map_err(|e| D::Error::custom(format!("{e}, or forever"))),
    }
}
