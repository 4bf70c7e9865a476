//! A tool is one route of an API behind the proxy.

use reqwest::{Method, RequestBuilder};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::session::{Session, escaped};

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Tool {
    pub name: String,
    description: String,
    /// Such as `GET /tickets/{id}`.
    route: Route,
    parameters: Value,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
struct Route(Method, String);

impl Tool {
    /// For the sample policy's two APIs.
    pub const SAMPLE: &str = include_str!("../tools.json");

    pub(crate) fn definition(&self) -> Value {
        let Self { name, description, parameters, .. } = self;
        let function = json!({"name": name, "description": description, "parameters": parameters});
        json!({"type": "function", "function": function})
    }

    /// Arguments fill the path, and the rest go in the query or the body. Judging them is left to
    /// the proxy.
    pub(crate) fn request(
        &self,
        session: &Session<'_>,
        arguments: &Value,
    ) -> Result<RequestBuilder, &'static str> {
        let Route(method, template) = &self.route;
        let mut rest = arguments.as_object().ok_or("the arguments are not a JSON object")?.clone();
        let segments = template.split('/').map(|segment| {
            let Some(name) = segment.strip_prefix('{').and_then(|name| name.strip_suffix('}'))
            else {
                return Ok(segment.to_owned());
            };
            let value = rest.remove(name).map(|value| in_url(&value));
            // These would lead to another route.
            let value = value.filter(|value| !matches!(value.as_str(), "" | "." | ".."));
            value.ok_or("an argument of the path is missing, or is only dots")
        });
        let path = segments.collect::<Result<Vec<_>, _>>()?.join("/");
        if !matches!(*method, Method::GET | Method::DELETE) {
            return Ok(session.request(method.clone(), &path).json(&rest));
        }
        let query = rest.iter().map(|(name, value)| format!("{}={}", escaped(name), in_url(value)));
        let query = query.collect::<Vec<_>>().join("&");
        let target = if query.is_empty() { path } else { format!("{path}?{query}") };
        Ok(session.request(method.clone(), &target))
    }
}

fn in_url(value: &Value) -> String {
    value.as_str().map_or_else(|| escaped(&value.to_string()), escaped)
}

impl TryFrom<String> for Route {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let parts = text.split_once(' ').filter(|(_, path)| path.starts_with('/'));
        let route = parts.and_then(|(method, path)| Some(Self(method.parse().ok()?, path.into())));
        route.ok_or("expected a route such as GET /tickets/{id}")
    }
}

impl From<Route> for String {
    fn from(Route(method, path): Route) -> Self {
        format!("{method} {path}")
    }
}
