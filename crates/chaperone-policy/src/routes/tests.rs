use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn routes(patterns: &[&str]) -> Result<Routes, String> {
    let mut routes = Routes::default();
    for pattern in patterns {
        let operation = Arc::new(Operation::without_rules(pattern));
        routes.add(&pattern.parse()?, &operation).map_err(|other| other.name.clone())?;
    }
    Ok(routes)
}

fn find(routes: &Routes, method: &str, path: &str) -> String {
    match routes.find(method, path) {
        Ok(Routed { operation, path_params }) => {
            format!("{} {}", operation.name, serde_json::to_string(&path_params).unwrap())
        }
        Err(Unrouted::Resembles(operation)) => format!("resembles {}", operation.name),
        Err(Unrouted::Undescribed) => "undescribed".into(),
    }
}

#[test]
fn the_most_specific_route_that_takes_the_method_wins() {
    let all = ["* /f/{*rest}", "GET /f/{id}", "GET /f/{id}.json", "POST /f/new", "GET /"];
    let routes = routes(&all).unwrap();
    assert_eq!(find(&routes, "GET", "/"), "GET / {}");
    assert_eq!(find(&routes, "POST", "/f/new"), "POST /f/new {}");
    assert_eq!(find(&routes, "GET", "/f/new"), r#"GET /f/{id} {"id":"new"}"#);
    assert_eq!(find(&routes, "GET", "/f/A.json"), r#"GET /f/{id}.json {"id":"A"}"#);
    assert_eq!(find(&routes, "PUT", "/f/a/B/"), r#"* /f/{*rest} {"rest":"a/B/"}"#);
    assert_eq!(find(&routes, "GET", "/g"), "undescribed");
}

#[test]
fn another_spelling_of_a_route_does_not_fall_to_a_wider_one() {
    let routes = routes(&["GET /users/admin", "GET /users/{*rest}"]).unwrap();
    for path in
        ["/users/ADMIN", "/users/admin/", "/users/admin ", "/users/admin.json", "/users/admın"]
    {
        assert_eq!(find(&routes, "GET", path), "resembles GET /users/admin", "{path}");
    }
}

#[test]
fn two_operations_cannot_have_one_route() {
    assert_eq!(routes(&["GET|PUT /a/{x}", "PUT /a/{y}"]).unwrap_err(), "GET|PUT /a/{x}");
    assert!(routes(&["* /a", "GET /a", "GET /a/"]).is_ok());
}

#[test]
fn a_route_in_another_notation_is_refused() {
    for text in ["/a", "GET a", "GTE /a", "GET /a/:id", "GET /a/*", "GET /{*a}/b", "GET /a?b=1"] {
        assert!(text.parse::<Route>().is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..Default::default() })]

    #[test]
    fn a_path_made_from_a_route_gives_its_values_back(
        parts in prop::collection::vec(("[a-zA-Z]{1,4}", any::<bool>()), 1..5),
    ) {
        let (mut pattern, mut path, mut expected) = ("GET ".to_owned(), String::new(), Params::default());
        for (index, (text, is_param)) in parts.iter().enumerate() {
            path += &format!("/{text}");
            pattern += &if *is_param { format!("/{{p{index}}}") } else { format!("/{text}") };
            if *is_param {
                expected.push(format!("p{index}"), Value::Text(text.into()));
            }
        }
        let routes = routes(&[&pattern]).unwrap();
        prop_assert_eq!(routes.find("GET", &path).unwrap().path_params, expected);
        let longer = format!("{path}/x");
        prop_assert!(routes.find("GET", &longer).is_err());
    }
}
