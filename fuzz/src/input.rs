//! How the targets take an input apart, and where they put it.

use std::hash::{DefaultHasher, Hasher};
use std::path::PathBuf;
use std::sync::LazyLock;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

/// Between the parts of an input that has several.
pub const DIVIDER: &str = "\n====\n";

/// The parts that are missing are empty, and the last takes the rest.
pub fn split<'a, const N: usize>(text: &'a str, at: &str) -> [&'a str; N] {
    let mut parts = text.splitn(N, at);
    std::array::from_fn(|_| parts.next().unwrap_or_default())
}

/// Small pieces, as a network might deliver them. One input is always cut in the same places.
pub fn pieces(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut hasher = DefaultHasher::new();
    hasher.write(bytes);
    let mut random = SmallRng::seed_from_u64(hasher.finish());
    let longest = 2_usize.pow(random.random_range(0..7)) + bytes.len() / 1024;
    std::iter::from_fn(move || {
        let length = random.random_range(1..=longest).min(bytes.len());
        bytes.split_off(..length).filter(|piece| !piece.is_empty())
    })
}

/// Writes a file in the run's own folder.
pub fn file(name: &str, content: impl AsRef<[u8]>) -> PathBuf {
    static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());
    let path = FOLDER.path().join(name);
    std::fs::write(&path, content).unwrap();
    path
}
