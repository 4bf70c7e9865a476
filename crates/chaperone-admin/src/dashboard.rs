//! The dashboard's files. They hold no data, so they need no token.

use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};

use crate::error::ApiError;

/// Nothing from elsewhere, nothing inline, and no way from a string to markup or a script.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! embedded {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("../dashboard/", $name)))),*] };
}

const FILES: &[(&str, &str)] = embedded! {
    "index.html" "icon.svg"
    "styles/base.css" "styles/parts.css" "styles/views.css" "styles/timeline.css"
    "main.js" "api.js" "charts.js" "decide.js" "dom.js" "format.js" "icons.js" "json.js" "live.js"
    "parts.js" "shadow.js" "shell.js" "sign-in.js" "verdict.js"
    "views/agents.js" "views/approvals.js" "views/chat.js" "views/event.js" "views/events.js"
    "views/overview.js" "views/paths.js" "views/playground.js" "views/policy.js"
    "views/nodes.js" "views/sessions.js" "views/timeline.js"
    "views/candidate.js" "views/sinks.js" "views/versions.js"
};

pub(crate) async fn file(uri: Uri) -> Response {
    let wanted = uri.path().strip_prefix("/dashboard/").unwrap_or("index.html");
    let Some((name, text)) = FILES.iter().find(|(name, _)| *name == wanted) else {
        return ApiError::new(StatusCode::NOT_FOUND, "the dashboard has no such file")
            .into_response();
    };
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
    ];
    let isolation = [("cross-origin-resource-policy", "same-origin")];
    (headers, isolation, *text).into_response()
}
