//! What a backup takes from Redis: each tenant's roster, which nothing could rebuild.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use chaperone_call::Clock;
use chaperone_policy::Settings;
use chaperone_store::{RedisAddress, SavedEntry, Store};

use super::Packer;

pub const ROSTERS: &str = "redis";
/// What nodes enter by themselves, as soon as they meet an empty Redis.
const BOOKKEEPING: [&str; 2] = ["loss", "witnessed"];

/// `settings` are the main config's.
pub async fn save(packer: &mut Packer, settings: &Settings) -> anyhow::Result<()> {
    for (name, address) in rosters(settings) {
        let store = open(address).await?;
        let entries = store.save_roster();
        store.close().await;
        let text = serde_json::to_vec(&entries.context("Redis cannot be read")?)?;
        packer.add(&name, text.as_slice(), text.len() as u64)?;
    }
    Ok(())
}

/// Gives the number of entries added, and of rosters that were left alone.
///
/// A roster that is alive is newer than the backup: adding to it would bring revoked keys back.
pub async fn restore(
    unpacked: &Path,
    settings: &Settings,
    merge: bool,
) -> anyhow::Result<(usize, usize)> {
    let has_rosters = unpacked.join(ROSTERS).exists();
    match (has_rosters, settings.redis.is_some()) {
        (true, false) => bail!("it was made with Redis, and this config names none"),
        (false, true) => bail!("it was made with the embedded store, and this config names Redis"),
        _ => {}
    }
    let (mut added, mut left) = (0, 0);
    for (name, address) in rosters(settings) {
        let text = match fs::read(unpacked.join(&name)) {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            text => text?,
        };
        let entries: Vec<SavedEntry> =
            serde_json::from_slice(&text).ok().with_context(|| format!("{name} is damaged"))?;
        let store = open(address).await?;
        let present = store.save_roster().context("Redis cannot be read")?;
        let own: Vec<_> = present.iter().filter(|own| !BOOKKEEPING.contains(&&*own.kind)).collect();
        if merge || own.is_empty() {
            added += store.restore_roster(entries).await?;
        } else {
            left += 1;
        }
        store.close().await;
    }
    Ok((added, left))
}

fn rosters(settings: &Settings) -> Vec<(String, RedisAddress)> {
    let tenants = settings.tenants.iter().map(|(name, _)| Some(name.clone()));
    let of_tenant = |tenant: Option<String>| {
        let name = match &tenant {
            Some(tenant) => format!("{ROSTERS}/tenants/{tenant}.json"),
            None => format!("{ROSTERS}/roster.json"),
        };
        let address = crate::store::redis_address(settings)?;
        Some((name, RedisAddress { tenant, node_file: None, ..address }))
    };
    [None].into_iter().chain(tenants).filter_map(of_tenant).collect()
}

async fn open(address: RedisAddress) -> anyhow::Result<Store> {
    let store = Store::redis(address, Clock::system()).await.context("cannot use Redis")?;
    ensure!(store.is_ready(), "Redis cannot be reached");
    Ok(store)
}
