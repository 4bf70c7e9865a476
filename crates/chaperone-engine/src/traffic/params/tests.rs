use chaperone_call::Number;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn objects(values: impl Strategy<Value = Value>) -> impl Strategy<Value = Object> {
    prop::collection::btree_map(".{0,6}", values, 0..4)
        .prop_map(|it| it.into_iter().rev().collect())
}

fn values() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::Bool),
        "-?[1-9][0-9]{0,30}\\.[0-9]{1,30}"
            .prop_map(|it| Value::Number(Number::from_text(&it).unwrap())),
        ".{0,12}".prop_map(|text| Value::String(text.into())),
        ".{0,12}".prop_map(|text| Value::Text(text.into())),
        ("[a-z:]{0,8}", any::<usize>(), any::<[u8; 32]>())
            .prop_map(|(name, bytes, digest)| Value::File(Box::new(File { name, bytes, digest }))),
    ];
    leaf.prop_recursive(3, 16, 4, |inner| {
        let lists = prop::collection::vec(inner.clone(), 0..4).prop_map(Value::List);
        prop_oneof![lists, objects(inner).prop_map(Value::Object)]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..ProptestConfig::default() })]

    #[test]
    fn params_come_back_just_as_they_were(params in objects(values())) {
        let stored = serialize(&params, serde_json::value::Serializer).unwrap();
        prop_assert_eq!(deserialize(stored).unwrap(), params);
    }
}
