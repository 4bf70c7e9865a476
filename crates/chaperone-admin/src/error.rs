//! Every failure becomes `{"error": "..."}` here.

use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use chaperone_engine::SteeringError;
use chaperone_store::StoreError;
use serde_json::json;

pub(crate) type Answer<T = serde_json::Value> = Result<Json<T>, ApiError>;

#[derive(Debug)]
pub(crate) struct ApiError {
    status: StatusCode,
    message: String,
}

impl ApiError {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }
}

impl From<SteeringError> for ApiError {
    fn from(error: SteeringError) -> Self {
        let status = match error {
            SteeringError::Unknown(..) => StatusCode::NOT_FOUND,
            SteeringError::Conflict(_) => StatusCode::CONFLICT,
            SteeringError::Invalid(_) => StatusCode::BAD_REQUEST,
            SteeringError::Store(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error.to_string())
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        SteeringError::from(error).into()
    }
}

impl From<PathRejection> for ApiError {
    fn from(rejection: PathRejection) -> Self {
        Self::new(rejection.status(), rejection.body_text())
    }
}

impl From<QueryRejection> for ApiError {
    fn from(rejection: QueryRejection) -> Self {
        Self::new(rejection.status(), rejection.body_text())
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.status, Json(json!({"error": self.message}))).into_response()
    }
}
