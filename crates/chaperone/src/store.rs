//! The store that a config chooses.

use anyhow::Context;
use chaperone_call::Clock;
use chaperone_policy::{PemFile, Settings};
use chaperone_store::{RedisAddress, Store, Topology};
use secrecy::ExposeSecret;

pub async fn open(settings: &Settings, clock: Clock) -> anyhow::Result<Store> {
    let Some(address) = redis_address(settings) else {
        return Ok(Store::embedded(&settings.data_dir.join("store"), clock)?);
    };
    let opened = Store::redis(address, clock).await;
    opened.context("cannot use the Redis that `redis` names (empty means the embedded store)")
}

pub fn redis_address(settings: &Settings) -> Option<RedisAddress> {
    let redis = settings.redis.as_ref()?;
    let text = |file: &Option<PemFile>| file.as_ref().map(|file| file.text.clone());
    Some(RedisAddress {
        urls: redis.urls().map(Into::into).collect(),
        topology: match redis.primary.clone() {
            Some(primary) => Topology::Sentinel { primary },
            None if redis.is_cluster() => Topology::Cluster,
            None => Topology::Single,
        },
        username: redis.username.clone(),
        password: redis.password.as_ref().map(|password| password.expose_secret().into()),
        database: redis.database,
        roots: text(&redis.tls.ca_file),
        identity: text(&redis.tls.cert).zip(text(&redis.tls.key)),
        tenant: settings.tenant.clone(),
        node_file: Some(settings.data_dir.join("node.json")),
    })
}
