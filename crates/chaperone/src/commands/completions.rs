//! `chaperone completions`.

use std::io::{self, Write};

use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;

pub fn print(shell: Shell) -> anyhow::Result<()> {
    // The generator panics on an error in writing, such as a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "chaperone", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
