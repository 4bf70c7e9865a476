use chaperone_call::json;

use super::*;

fn names() -> Names {
    let mut names = Names::default();
    names.add(["customer_id"]);
    names.add(["items", "price"]);
    names.add(["tags"]).allow_list();
    names
}

fn check(params: &str) -> Result<(), String> {
    let params = json::parse(params.as_bytes()).unwrap().to_value();
    names().check(params.as_object().unwrap()).map_err(|spelling| format!("{spelling:?}"))
}

#[test]
fn every_other_spelling_of_a_read_name_is_refused() {
    for name in [
        "Customer_ID",
        "customerId",
        "customer-id",
        "cuſtomer_id",
        " customer_id",
        "customer_id[]",
        "[customer_id]",
        "customer_id[$ne]",
        "customer_id.x",
        "customer.id",
    ] {
        assert_eq!(check(&format!(r#"{{"{name}": 1}}"#)), Err(r#"Other("customer_id")"#.into()));
    }
    assert_eq!(
        check(r#"{"items": [{"price": 1}, {"PRICE": 9}]}"#),
        Err(r#"Other("price")"#.into())
    );
}

#[test]
fn names_that_no_rule_reads_are_left_alone() {
    assert_eq!(check(r#"{"customer_id": 1, "a": 1, "A": 2, "meta": {"Customer_ID": 3}}"#), Ok(()));
}

#[test]
fn a_query_may_repeat_a_name_only_where_the_rule_takes_a_list() {
    let twice = || Value::List(vec![Value::Text("1".into()), Value::Text("2".into())]);
    assert_eq!(names().check(&Object::from_iter([("tags", twice())])), Ok(()));
    assert_eq!(
        names().check(&Object::from_iter([("customer_id", twice())])),
        Err(Spelling::Repeated("customer_id"))
    );
}
