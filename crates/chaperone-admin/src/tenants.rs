//! Which API a request is for. Each tenant has a whole one under `/tenants/<name>`, with its own
//! tokens, so no route has to know that there are others.

use std::collections::HashMap;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Redirect, Response};
use chaperone_policy::split_tenant;
use parking_lot::RwLock;
use tower::ServiceExt;

pub struct Tenants {
    main: Router,
    named: RwLock<HashMap<String, Router>>,
}

impl Tenants {
    pub fn new(main: Router) -> Arc<Self> {
        Arc::new(Self { main, named: RwLock::default() })
    }

    /// Those that are left out take no more requests.
    pub fn serve(&self, named: HashMap<String, Router>) {
        *self.named.write() = named;
    }

    pub fn router(self: &Arc<Self>) -> Router {
        Router::new().fallback(enter).with_state(self.clone())
    }
}

async fn enter(State(tenants): State<Arc<Tenants>>, mut request: Request) -> Response {
    let uri = request.uri().clone();
    let target = uri.path_and_query().map_or("", |target| target.as_str());
    let found = split_tenant(target)
        .and_then(|(name, rest)| Some((tenants.named.read().get(name)?.clone(), name, rest)));
    let router = match found {
        None => tenants.main.clone(),
        Some((router, _, rest))
            if rest.starts_with('/')
                && let Ok(own) = rest.parse() =>
        {
            *request.uri_mut() = own;
            router
        }
        // The dashboard's links are relative, so its address must end in a slash.
        Some((_, name, _)) => return Redirect::temporary(&format!("{name}/")).into_response(),
    };
    router.oneshot(request).await.into_response()
}
