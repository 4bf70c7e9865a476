//! The admin API, with one file for each group of routes.

mod agents;
mod alerts;
mod approvals;
mod events;
mod keys;
mod metrics;
mod openapi;
mod policy;
mod reference_agent;
mod reload;
mod sessions;
mod sign_in;
mod sinks;
mod status;
mod tokens;
mod tools;
mod upstreams;
mod users;
mod vault;
mod versions;

use std::sync::Arc;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Router, middleware};

use crate::error::ApiError;
use crate::{Admin, auth, dashboard, origin};

type Routes = Router<Arc<Admin>>;

pub fn router(admin: Arc<Admin>) -> Router {
    Router::new()
        .merge(agents::routes())
        .merge(alerts::routes())
        .merge(approvals::routes())
        .merge(events::routes())
        .merge(keys::routes())
        .merge(openapi::routes())
        .merge(policy::routes())
        .merge(metrics::routes())
        .merge(reference_agent::routes())
        .merge(reload::routes())
        .merge(sessions::routes())
        .merge(sign_in::routes())
        .merge(sinks::routes())
        .merge(status::routes())
        .merge(tools::routes())
        .merge(tokens::routes())
        .merge(upstreams::routes())
        .merge(users::routes())
        .merge(vault::routes())
        .merge(versions::routes())
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        // All that stands above this line needs the token.
        .layer(middleware::from_fn_with_state(admin.clone(), auth::require_token))
        .route("/health", get(status::health).fallback(wrong_method))
        .route("/admin/sign-in", post(sign_in::exchange).fallback(wrong_method))
        .route("/", get(dashboard::file).fallback(wrong_method))
        .route("/dashboard/{*file}", get(dashboard::file).fallback(wrong_method))
        .layer(middleware::from_fn_with_state(admin.clone(), origin::check))
        .layer(middleware::map_response(keep_private))
        .with_state(admin)
}

async fn no_route() -> ApiError {
    ApiError::new(StatusCode::NOT_FOUND, "the admin API has no such route")
}

async fn wrong_method() -> ApiError {
    ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
}

/// Answers hold new keys, and text that agents wrote.
async fn keep_private(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
