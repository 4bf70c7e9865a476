use chaperone_call::json::parse;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn edit(body: &str, edits: impl FnOnce(&mut Splice, &Node<'_>)) -> String {
    let mut splice = Splice::default();
    edits(&mut splice, &parse(body.as_bytes()).unwrap());
    String::from_utf8(splice.apply(body.as_bytes())).unwrap()
}

#[test]
fn bytes_outside_an_edit_are_kept() {
    let edited = edit(r#"{ "z":9007199254740993, "to" : "a", "b":"\u00e9" }"#, |splice, root| {
        splice.replace_with_string(root.get("to").unwrap(), "x\"y");
    });
    assert_eq!(edited, r#"{ "z":9007199254740993, "to" : "x\"y", "b":"\u00e9" }"#);
}

#[test]
fn a_field_is_replaced_or_added() {
    let set = |body| edit(body, |splice, root| splice.set_fields(root, &[("a", "1"), ("b", "2")]));
    assert_eq!(set("{ }"), r#"{"a":1,"b":2 }"#);
    assert_eq!(set(r#"{"b":null}"#), r#"{"a":1,"b":2}"#);
}

#[test]
fn an_edit_inside_a_removed_item_has_no_effect() {
    let edited = edit(r#"["a",{"b":1},"c"]"#, |splice, list| {
        splice.replace_with_string(&list.items()[0], "x");
        splice.set_field(&list.items()[1], "d", "2");
        splice.remove_items(list, |item| item.as_str() != Some("c"));
    });
    assert_eq!(edited, r#"["c"]"#);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn removing_any_items_leaves_the_others(
        numbers in prop::collection::vec(0..100u64, 0..8),
        comma in " ?,[ \n]?",
    ) {
        let items: Vec<_> = numbers.iter().map(u64::to_string).collect();
        let edited = edit(&format!("[ {}]", items.join(&comma)), |splice, list| {
            splice.remove_items(list, |item| item.as_u64().unwrap() % 2 == 0);
        });
        let odd: Vec<_> = numbers.into_iter().filter(|number| number % 2 == 1).collect();
        prop_assert_eq!(serde_json::from_str::<Vec<u64>>(&edited).unwrap(), odd);
    }
}
