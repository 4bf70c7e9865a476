//! A case's call, read by the same decoders that read a real request.

use anyhow::{Context, bail, ensure};
use axum::body::Bytes;
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use chaperone_call::{Call, Params, Refusal, Value, json};
use chaperone_engine::Caller;
use chaperone_policy::cases::Attempt;
use chaperone_policy::{Protocol, Upstream};
use chaperone_protocol::model::{self, Provider, Reservation, Route, Terms, count_input};
use chaperone_protocol::rest;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

/// Among these is a path for each model operation of each provider.
const MODEL_PATHS: [(&str, &str); 10] = [
    ("POST", "/v1/chat/completions"),
    ("POST", "/v1/messages"),
    ("POST", "/v1/responses"),
    ("POST", "/v1/embeddings"),
    ("POST", "/v1/responses/input_tokens"),
    ("POST", "/v1/messages/count_tokens"),
    ("POST", "/v1/models/any:generateContent"),
    ("POST", "/v1/models/any:embedContent"),
    ("POST", "/v1/models/any:countTokens"),
    ("GET", "/v1/models"),
];

/// The outer error is a mistake in the case. The inner one is the proxy's refusal.
pub fn read(caller: &Caller, attempt: &Attempt) -> anyhow::Result<Result<Call, Refusal>> {
    let Some((method, target)) = attempt.call.split_once(' ') else {
        return by_name(caller, attempt);
    };
    let (method, target) = (method.to_ascii_uppercase(), target.trim());
    ensure!(
        target.starts_with('/'),
        "write a call like GET /tickets/7, with the upstream's prefix"
    );
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let (config, mut query) = (caller.config(), query.to_owned());
    let mut headers = HeaderMap::new();
    for (name, value) in attempt.headers.iter() {
        let header = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
        let (name, value) =
            header.with_context(|| format!("`{name}` cannot be sent as a header"))?;
        headers.append(name, value);
    }
    let host = headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
    let Some((upstream, path)) = config.settings.route(host, path) else {
        return Ok(Err(Refusal::undescribed("no upstream has this path")));
    };
    ensure!(upstream.protocol != Protocol::Mcp, "name the tool, as in {}.search", upstream.name);
    if let Some(route) =
        Provider::of(upstream.protocol).and_then(|it| Route::find(it, &method, path))
    {
        return Ok(model_request(caller, upstream, &route, &method, &query, attempt));
    }
    let (media, body) = match (&attempt.params, &attempt.form) {
        (Some(params), _) if matches!(method.as_str(), "GET" | "HEAD") => {
            query = [query, url_encoded(params)?].join("&").trim_matches('&').into();
            (None, String::new())
        }
        (Some(params), _) => (Some("application/json"), params.clone()),
        (_, Some(form)) => (Some("application/x-www-form-urlencoded"), url_encoded(form)?),
        (None, None) => (None, String::new()),
    };
    if let Some(media) = media {
        headers.entry(header::CONTENT_TYPE).or_insert(HeaderValue::from_static(media));
    }
    let (body, limit) = (Bytes::from(body), config.settings.limits.request_body);
    if body.len() > limit.0 {
        return Ok(Err(Refusal::too_large(format!("the body is larger than {limit}"))));
    }
    let request =
        rest::Request { method: &method, query: &query, headers: &headers, body: &body, limit };
    Ok(rest::route(config, upstream, &method, path)
        .and_then(|routed| rest::decode(routed, request)))
}

fn by_name(caller: &Caller, attempt: &Attempt) -> anyhow::Result<Result<Call, Refusal>> {
    ensure!(
        attempt.form.is_none() && attempt.headers.is_empty(),
        "`form` and `headers` need a call with a method and a path"
    );
    let operation = caller.config().operation(&attempt.call).context("no such operation")?;
    let params = object(attempt.params.as_deref().unwrap_or("{}"))?;
    if !operation.is_model_request() {
        let method = operation.usual_method(None).into();
        return Ok(Ok(Call { operation: attempt.call.clone(), method, params, ..Call::default() }));
    }
    let found = attempt.call.split_once('.').and_then(|(upstream, own)| {
        let upstream = caller.config().settings.upstream(upstream)?;
        let provider = Provider::of(upstream.protocol)?;
        let mut routes = MODEL_PATHS.iter().filter_map(|(method, path)| {
            Some((upstream, *method, Route::find(provider, method, path)?))
        });
        routes.find(|(_, _, route)| route.api.operation() == own)
    });
    let (upstream, method, mut route) = found.context("this provider has no such operation")?;
    if let (Some(in_path), Some(Value::String(model))) = (&mut route.model, params.get("model")) {
        *in_path = model.to_string();
    }
    Ok(model_request(caller, upstream, &route, method, "", attempt))
}

/// No model answers, so the call is charged all that was reserved for it.
fn model_request(
    caller: &Caller,
    upstream: &Upstream,
    route: &Route,
    method: &str,
    query: &str,
    attempt: &Attempt,
) -> Result<Call, Refusal> {
    let (agent, body) = (&caller.agent, attempt.params.as_deref().unwrap_or("{}").as_bytes());
    let request = model::Request::read(route, query, body)?;
    let operation = format!("{}.{}", upstream.name, route.api.operation());
    let call =
        Call { operation, method: method.into(), params: request.params(), ..Call::default() };
    if !agent.may_use(&call.operation) {
        return Ok(call);
    }
    let has_budget = !agent.budget.is_empty();
    request.check_escapes(Terms { has_budget, checks_functions: agent.check_functions })?;
    let reserve = || Reservation::new(&request, upstream, agent);
    let mut reservation = route.api.is_charged().then(reserve).transpose()?;
    if let Some(reservation) = &mut reservation
        && let Some(enough) = reservation.count_up_to
    {
        reservation.set_counted_input(count_input(route.provider, body, enough));
    }
    Ok(Call { said: request.said(), spend: reservation.as_ref().map(Reservation::at_most), ..call })
}

fn object(text: &str) -> anyhow::Result<Params> {
    match json::parse(text.as_bytes())?.to_value() {
        Value::Object(params) => Ok(params),
        _ => bail!("expected `name: value` entries"),
    }
}

/// A list repeats its name.
fn url_encoded(fields: &str) -> anyhow::Result<String> {
    let (fields, mut pairs) = (object(fields)?, Vec::new());
    for (name, value) in fields.iter() {
        let items = match value {
            Value::List(items) => items.as_slice(),
            one => std::slice::from_ref(one),
        };
        for item in items {
            let text = match item {
                Value::String(text) => text.to_string(),
                Value::Number(number) => number.as_str().into(),
                Value::Bool(flag) => flag.to_string(),
                _ => bail!("{name}: a query or a form takes only single values, and lists of them"),
            };
            let encoded =
                [name, &text].map(|it| utf8_percent_encode(it, NON_ALPHANUMERIC).to_string());
            pairs.push(encoded.join("="));
        }
    }
    Ok(pairs.join("&"))
}
