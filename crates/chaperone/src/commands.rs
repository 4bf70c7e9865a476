//! The command line, with one file for each command.

pub mod agent;
mod alerts;
mod approvals;
pub mod audit;
mod backup;
pub mod check;
mod completions;
pub mod dashboard;
mod erase;
mod freeze;
mod health;
mod init;
mod key;
mod learn;
mod nodes;
mod policy;
mod recorded;
pub mod replay;
mod restore;
mod run;
mod schema;
mod steering;
mod test;
mod token;
mod tools;
mod vault;

use std::path::{Path, PathBuf};

use anyhow::bail;
use clap::{Parser, Subcommand};

/// A security proxy for AI agents: allowed calls reach your API, refused calls never do.
#[derive(Parser)]
#[command(version, after_help = "New here? `chaperone demo` shows it at work, with no set-up.")]
pub struct Cli {
    /// The config file
    #[arg(short, long, global = true, value_name = "FILE", display_order = 100)]
    #[arg(env = "CHAPERONE_CONFIG", default_value = "proxy.yaml")]
    config: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Watch allowed and refused calls on a sample API, then try your own
    ///
    /// It needs no config, keys, Redis or network, and leaves nothing behind.
    Demo {
        /// Exit after the story
        #[arg(long)]
        once: bool,
    },
    /// Write a first config and policy for an API, an MCP server or a model provider
    ///
    /// It grants reads, leaves each action to you, issues a key, and overwrites nothing.
    Init(init::Args),
    /// Serve agents, and reload when the config or a policy changes
    ///
    /// SIGHUP reloads. SIGTERM and Ctrl-C let calls in flight finish, then exit. Logs go to
    /// standard error, at the level that CHAPERONE_LOG names.
    Run {
        /// Take over from the proxy that runs on this config, and drop no call
        ///
        /// SIGUSR2 has a running proxy do this itself, with the binary that now has its name.
        #[arg(long)]
        upgrade: bool,
    },
    /// Exit 0 if the running proxy is ready for calls, as a container's health check
    Health(health::Args),
    /// Validate the config and the policies, warn of weak rules, and score them
    Check(check::Args),
    /// Run cases against the policy, with no network and no secrets
    Test(test::Args),
    /// Propose the least policy that fits recorded traffic
    Learn(learn::Args),
    /// Put recorded traffic through another policy, and show which verdicts change
    Replay(replay::Args),
    /// Apply a policy, list and compare those that were in force, and roll back
    Policy(policy::Args),
    /// Print a link that opens the dashboard, signed in
    Dashboard(dashboard::Args),
    /// Issue, list, revoke and rotate agents' keys
    Key(key::Args),
    /// Issue session tokens, inspect and revoke tokens, and rotate the key that signs them
    Token(token::Args),
    /// Keep the secrets that upstreams need, encrypted
    Vault(vault::Args),
    /// See the calls that wait for a person, and approve or deny them
    Approvals(approvals::Args),
    /// See the pinned MCP tools, and accept one that has changed
    Tools(tools::Args),
    /// Stop an agent at once, calls in flight included
    Freeze(freeze::Freeze),
    /// Let a frozen agent work again
    Unfreeze(freeze::Unfreeze),
    /// List the nodes that share this Redis, and the policy that each runs
    Nodes(nodes::Args),
    /// Try the channels that alerts go to
    Alerts(alerts::Args),
    /// Serve the reference agent: a model with tools, all through the proxy
    Agent(agent::Args),
    /// Verify, sign, export and summarise the audit log
    #[command(subcommand)]
    Audit(audit::Command),
    /// Print a JSON Schema, with which an editor completes and checks a file
    Schema { format: schema::Format },
    /// Print the script that completes commands in a shell
    Completions { shell: clap_complete::Shell },
    /// Erase one user's records from the sinks and the store
    Erase(erase::Args),
    /// Write all state to one file, while the proxy runs or not
    Backup(backup::Args),
    /// Put a backup into an empty data_dir
    Restore(restore::Args),
}

impl Cli {
    pub async fn run(self) -> anyhow::Result<()> {
        let config = &self.config;
        match self.command {
            Command::Demo { once } => crate::demo::run(once).await,
            Command::Run { upgrade } => run::run(existing(config)?, upgrade).await,
            Command::Health(args) => args.run(config).await,
            Command::Init(args) => args.run().await,
            Command::Check(args) => args.run(config),
            Command::Test(args) => args.run(config).await,
            Command::Schema { format } => format.print(),
            Command::Completions { shell } => completions::print(shell),
            Command::Learn(args) => args.run(existing(config)?).await,
            Command::Replay(args) => args.run(existing(config)?).await,
            Command::Policy(args) => args.run(config).await,
            Command::Dashboard(args) => args.run(config).await,
            Command::Key(args) => args.run(config).await,
            Command::Token(args) => args.run(config).await,
            Command::Vault(args) => args.run(config).await,
            Command::Approvals(args) => args.run(config).await,
            Command::Tools(args) => args.run(config).await,
            Command::Freeze(args) => args.run(config).await,
            Command::Unfreeze(args) => args.run(config).await,
            Command::Nodes(args) => args.run(config).await,
            Command::Alerts(args) => args.run(config).await,
            Command::Agent(args) => args.run().await,
            Command::Backup(args) => args.run(config).await,
            Command::Restore(args) => args.run(config).await,
            Command::Erase(args) => args.run(config).await,
            Command::Audit(command) => command.run(config),
        }
    }
}

/// The config file, or what to do about its absence.
pub fn existing(config: &Path) -> anyhow::Result<&Path> {
    if config.is_dir() {
        bail!(
            "{} is a folder; name the file, as in -c {}",
            config.display(),
            config.join("proxy.yaml").display()
        );
    }
    if let Ok(false) = config.try_exists() {
        bail!(
            "{} was not found. Name your config file with -c FILE, write one with \
             `chaperone init`, or see a sample at work with `chaperone demo`.",
            config.display()
        );
    }
    Ok(config)
}
