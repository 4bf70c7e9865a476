use chaperone_call::Timestamp;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;

use super::*;
use crate::backup::Packer;

const TEXT: &[u8] = b"what the store holds";

fn backup() -> Vec<u8> {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("backup.tar");
    let mut packer = Packer::create(&path, Timestamp(0)).unwrap();
    packer.add("data/store/one", TEXT, TEXT.len() as u64).unwrap();
    packer.finish().unwrap();
    std::fs::read(path).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_backup_is_refused_or_gives_the_same_files(at: Index, flip in 1..=255_u8, cut: bool) {
        let (mut bytes, folder) = (backup(), TempDir::new().unwrap());
        let at = at.index(bytes.len());
        if cut { bytes.truncate(at) } else { bytes[at] ^= flip }
        if unpack(bytes.as_slice(), Some(folder.path())).is_ok() {
            prop_assert_eq!(std::fs::read(folder.path().join("data/store/one")).unwrap(), TEXT);
        }
    }

    #[test]
    fn a_safe_name_stays_inside_the_folder(name in "(data|redis|/|\\.|a){0,8}") {
        let is_plain = |part| matches!(part, std::path::Component::Normal(_));
        prop_assert!(!is_safe(&name) || Path::new(&name).components().all(is_plain));
    }
}
