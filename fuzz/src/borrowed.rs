//! Parsers that are private to the engine or the binary. Their files are compiled in here, so the
//! product need not export them and the build need not wait for those crates.
#![allow(dead_code, unused_imports, reason = "only their parsers are called")]

#[path = "../../crates/chaperone/src"]
pub mod binary {
    pub mod backup;
}

/// What the writing of a backup takes from the rest of the binary. No target writes one.
pub mod unused {
    pub mod data_dir {
        pub const AUDIT: &str = "audit";
    }

    pub mod store {
        pub fn redis_address<T>(_: T) -> Option<chaperone_store::RedisAddress> {
            None
        }
    }

    pub fn outlives_restore<T: ?Sized>(_: &T) -> bool {
        false
    }
}

#[path = "../../crates/chaperone-engine/src/credentials"]
pub mod credentials {
    mod scrub;
    mod spellings;

    pub fn scrubber(secret: &str) -> scrub::Scrubber {
        scrub::Scrubber::new(spellings::Spellings::of("Bearer ", [secret]).into())
    }
}

#[path = "../../crates/chaperone-engine/src/traffic"]
pub mod traffic {
    mod params;

    #[derive(serde::Deserialize, serde::Serialize)]
    pub struct Recorded(#[serde(with = "params")] pub chaperone_call::Params);
}

#[path = "../../crates/chaperone-engine/src/vault"]
pub mod vault {
    pub mod seal;

    #[derive(Debug)]
    pub enum VaultError {
        OtherKey,
        NewerFormat,
        Damaged,
    }
}
