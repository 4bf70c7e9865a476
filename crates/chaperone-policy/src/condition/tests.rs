use chaperone_call::json;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn holds(condition: &str, params: &str) -> Option<bool> {
    let params = json::parse(params.as_bytes()).unwrap().to_value();
    condition.parse::<Condition>().unwrap().holds(params.as_object().unwrap())
}

#[test]
fn whole_numbers_and_fractions_compare_with_each_other() {
    let over = |amount| holds("params.amount > 1000", &format!(r#"{{"amount": {amount}}}"#));
    assert_eq!(["1000", "1000.0", "1e3"].map(over), [Some(false); 3]);
    assert_eq!(["1001", "1000.01", "2e3"].map(over), [Some(true); 3]);
}

#[test]
fn what_cannot_be_compared_exactly_is_undecided() {
    for params in [r#"{"amount": 1000.0000000000000001}"#, r#"{"amount": "5000"}"#, "{}"] {
        assert_eq!(holds("params.amount > 1000", params), None, "{params}");
    }
    assert_eq!(holds("has(params.amount) && params.amount > 1000", "{}"), Some(false));
}

#[test]
fn each_field_of_a_query_is_read_as_the_type_that_the_condition_expects() {
    let condition: Condition = "params.id == '5' && params.amount > 1000".parse().unwrap();
    let query = |amount: &str| {
        Params::from_iter([("id", Value::Text("5".into())), ("amount", Value::Text(amount.into()))])
    };
    assert_eq!(condition.holds(&query("5000")), Some(true));
    assert_eq!(condition.holds(&query("50")), Some(false));
    assert_eq!(condition.holds(&query("5e3")), None);
}

#[test]
fn names_read_through_a_loop_variable_are_known() {
    let condition: Condition =
        "params.items.exists(i, has(i.price)) || 'to' in params".parse().unwrap();
    assert!(condition.paths.contains(&vec!["items".into(), "price".into()]));
    assert!(condition.paths.contains(&vec!["to".into()]));
}

#[test]
fn a_forgotten_prefix_is_pointed_out() {
    let error = "amount > 1000".parse::<Condition>().unwrap_err();
    assert_eq!(error, "`amount` is not known; did you mean `params.amount`?");
}

#[test]
fn a_function_that_does_not_exist_is_pointed_out() {
    let error = |text: &str| text.parse::<Condition>().err();
    let misspelt = error("params.to.all(one, one.endswith('x'))").unwrap();
    assert_eq!(misspelt, "there is no function `endswith`; did you mean `endsWith`?");
    assert!(error("len(params.to) > 1").unwrap().contains("`len`"));
    assert!(error("startsWith(params.to, 'x')").unwrap().contains("is not called like this"));
    let sound = "size(params.a) > params.b.size() && int(params.c) > 1 && params.d.matches('x') \
                 && params.e.contains('y') && has(params.f) && type(params.g) == string";
    assert_eq!(error(sound), None);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_comparison_holds_just_when_it_does_for_the_numbers(bound: i32, gap in -2..3i64) {
        let amount = i64::from(bound) + gap;
        let condition: Condition = format!("params.amount > {bound}").parse().unwrap();
        let number = Number::from_text(&format!("{amount}.0")).unwrap();
        for value in [Value::Number(number), Value::Text(amount.to_string().into())] {
            let params = Params::from_iter([("amount", value)]);
            prop_assert_eq!(condition.holds(&params), Some(gap > 0));
        }
    }
}
