use std::collections::BTreeSet;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::http::{Request, header};
use axum::response::Response;
use chaperone_audit::Audit;
use chaperone_call::Clock;
use chaperone_engine::Engine;
use chaperone_policy::Config;
use chaperone_store::Store;
use tempfile::TempDir;
use tower::ServiceExt;

use super::*;
use crate::{Admin, router};

const TOKEN: &str = "the-admin-token";

fn real_router(folder: &TempDir) -> Router {
    let (folder, clock) = (folder.path(), Clock::system());
    std::fs::write(folder.join("proxy.yaml"), "policies: .").unwrap();
    let config = Arc::new(Config::load(&folder.join("proxy.yaml")).unwrap());
    let store = Store::embedded(&folder.join("store"), clock.clone()).unwrap();
    let audit = Audit::open(&folder.join("audit"), false).unwrap();
    router(Admin::new(Engine::new(config, store, audit, clock), TOKEN).0)
}

async fn ask(router: &Router, method: &str, path: &str, token: &str) -> Response {
    let request = Request::builder().method(method).uri(path.replace(['{', '}', '*'], ""));
    let request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
    router.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap()
}

/// Each as `METHOD path`, with `open` after one that needs no token.
async fn served(router: &Router) -> BTreeSet<String> {
    // A router lists its paths nowhere but in its `Debug` form.
    let listed = format!("{router:?}");
    let is_api = |text: &&str| text.starts_with('/') && *text != "/" && !text.contains("{*");
    let mut routes = BTreeSet::new();
    for path in listed.split('"').filter(is_api) {
        let refused = ask(router, "TRACE", path, TOKEN).await;
        let methods = refused.headers()[header::ALLOW].to_str().unwrap();
        for method in methods.split(',').filter(|method| *method != "HEAD") {
            let status = ask(router, method, path, "wrong").await.status();
            let open = if status == StatusCode::UNAUTHORIZED { "" } else { " open" };
            routes.insert(format!("{method} {path}{open}"));
        }
    }
    routes
}

#[tokio::test]
async fn the_description_has_exactly_the_routes_of_the_router() {
    let Json(description) = describe().await.unwrap();
    let mut described = BTreeSet::new();
    for (path, methods) in description["paths"].as_object().unwrap() {
        let methods = methods.as_object().unwrap().iter();
        for (method, operation) in methods.filter(|(name, _)| *name != "parameters") {
            let open = if operation.get("x-role").is_some() { "" } else { " open" };
            described.insert(format!("{} {path}{open}", method.to_uppercase()));
        }
    }
    let folder = TempDir::new().unwrap();
    let served = served(&real_router(&folder)).await;
    let differing: Vec<_> = served.symmetric_difference(&described).collect();
    assert!(differing.is_empty(), "openapi.yaml and the router differ in {differing:#?}");
}
