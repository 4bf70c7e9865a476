//! `chaperone schema`. A test holds the schemas to the keys that the readers know.

use crate::terminal;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// proxy.yaml
    Config,
    /// A policy file
    Policy,
    /// A file of cases for `chaperone test`
    Test,
}

impl Format {
    pub fn name(self) -> &'static str {
        match self {
            Self::Config => "config",
            Self::Policy => "policy",
            Self::Test => "test",
        }
    }

    pub fn schema(self) -> &'static str {
        match self {
            Self::Config => include_str!("../../../../schemas/config.schema.json"),
            Self::Policy => include_str!("../../../../schemas/policy.schema.json"),
            Self::Test => include_str!("../../../../schemas/test.schema.json"),
        }
    }

    pub fn print(self) -> anyhow::Result<()> {
        Ok(terminal::print(self.schema().trim_end())?)
    }
}
