use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn a_value_opens_only_with_its_key_and_under_its_label() {
    let seal = Seal::new(b"one");
    let sealed = seal.close("crm", "hunter2").unwrap();
    assert_eq!(seal.open("crm", &sealed).unwrap().expose_secret(), "hunter2");
    assert_eq!(seal.open("bank", &sealed).unwrap_err(), VaultError::Damaged);
    assert_eq!(Seal::new(b"two").open("crm", &sealed).unwrap_err(), VaultError::OtherKey);
    assert_ne!(seal.close("crm", "hunter2").unwrap(), sealed);
}

#[test]
fn a_newer_format_is_refused_as_such() {
    assert_eq!(Seal::new(b"one").open("crm", "v2.any").unwrap_err(), VaultError::NewerFormat);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_changed_or_shortened_value_never_opens(value: String, at: prop::sample::Index) {
        let seal = Seal::new(b"one");
        let sealed = seal.close("crm", &value).unwrap();
        let opened = seal.open("crm", &sealed).unwrap();
        prop_assert_eq!(opened.expose_secret(), value);
        let at = at.index(sealed.len());
        prop_assert!(seal.open("crm", sealed.split_at(at).0).is_err());
        let mut changed = sealed.into_bytes();
        changed[at] = if changed[at] == b'A' { b'B' } else { b'A' };
        prop_assert!(seal.open("crm", str::from_utf8(&changed).unwrap()).is_err());
    }
}
