//! The `chaperone` command.

mod backup;
mod client;
mod commands;
mod data_dir;
mod demo;
mod logs;
mod server;
mod store;
mod terminal;

use std::io;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use clap::Parser;

use crate::commands::Cli;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Calls are served on the proxy's own threads. These run the admin API and background work.
const MAIN_THREADS: usize = 2;

fn main() -> ExitCode {
    let Err(error) = run(Cli::parse()) else { return ExitCode::SUCCESS };
    if error.is::<commands::replay::VerdictsChange>() {
        return ExitCode::from(3);
    }
    // A reader such as `head` has had all that it wants.
    let cause = error.downcast_ref::<io::Error>();
    if cause.is_none_or(|cause| cause.kind() != io::ErrorKind::BrokenPipe) {
        terminal::note(&format!("error: {error:#}"));
    }
    ExitCode::FAILURE
}

fn run(cli: Cli) -> anyhow::Result<()> {
    #[expect(deprecated, reason = "Pingora uses ring, which has no post-quantum key exchange")]
    let provider = rustls::crypto::ring::default_provider();
    _ = provider.install_default();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(MAIN_THREADS)
        .thread_name("admin")
        .enable_all()
        .build()
        .context("cannot start threads")?;
    let outcome = runtime.block_on(cli.run());
    // Dropping it would wait for ever on a read from a mount that hangs.
    runtime.shutdown_timeout(Duration::from_secs(1));
    outcome
}
