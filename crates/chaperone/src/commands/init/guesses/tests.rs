use super::Destination::*;
use super::*;

#[test]
fn a_field_is_known_by_its_last_telling_word_or_its_format() {
    for (path, format, expected) in [
        ("To", None, Some(Recipient)),
        ("recipients[].address", None, Some(Recipient)),
        ("contact", Some("email"), Some(Recipient)),
        ("payee.accountNumber", None, Some(Account)),
        ("StatusCallback", None, Some(Url)),
        ("photoUrls[]", None, Some(Url)),
        ("StatusCallbackMethod", None, None),
        ("valid_to", Some("date"), None),
        ("total", None, None),
        ("name", None, None),
        ("a[b].url", None, None),
    ] {
        assert_eq!(Destination::of(path, format), expected, "{path}");
    }
}

#[test]
fn only_a_verb_in_a_verbs_place_names_an_action() {
    let actions = ["deleteUser", "send-mail", "get_or_create", "logoutUser", "auth_revoke"];
    assert!(actions.into_iter().all(names_an_action));
    assert!(
        !["get_refund", "settings", "runs", "actions/get-run"].into_iter().any(names_an_action)
    );
}

#[test]
fn an_upstream_is_named_after_the_first_telling_word() {
    assert_eq!(upstream_name("Swagger Petstore - OpenAPI 3.0").unwrap(), "petstore");
    assert_eq!(upstream_name("api.example.com").unwrap(), "example");
    assert_eq!(upstream_name("127.0.0.1"), None);
}
