//! Where a description says that its API is, and how one signs in there.

use url::Url;

use super::Description;
use super::document::Node;
use super::files::Files;

/// The `servers` of a description, a path or an operation, with the defaults of their variables.
pub(super) fn of(node: &Node) -> Vec<String> {
    let url = |server: &Node| {
        let fill = |url: String, (name, variable): &(_, Node)| match variable.text_of("default") {
            Some(default) => url.replace(&format!("{{{name}}}"), default),
            None => url,
        };
        Some(server.entries_of("variables").iter().fold(server.text_of("url")?.into(), fill))
    };
    node.items_of("servers").iter().filter_map(url).collect()
}

/// The header of the first scheme that has one, and what goes before the secret. A scheme that the
/// whole description asks for comes first.
pub(super) fn auth_header(root: &Node, files: &mut Files<'_>) -> Option<(String, String)> {
    let schemes = root.get("components")?.get("securitySchemes")?;
    let asked = root.items_of("security").iter().flat_map(Node::entries);
    let asked = asked.filter_map(|(name, _)| schemes.get(name));
    asked.chain(schemes.entries().iter().map(|(_, scheme)| scheme)).find_map(|scheme| {
        let scheme = files.resolve(scheme)?;
        let is_basic = scheme.text_of("scheme").is_some_and(|it| it.eq_ignore_ascii_case("basic"));
        let (header, prefix) = match (scheme.text_of("type")?, scheme.text_of("in")) {
            ("apiKey", Some("header")) => (scheme.text_of("name")?, ""),
            ("http", _) if is_basic => ("Authorization", "Basic "),
            ("http" | "oauth2" | "openIdConnect", _) => ("Authorization", "Bearer "),
            _ => return None,
        };
        Some((header.into(), prefix.into()))
    })
}

/// The names under which a key may stand in the query.
pub(super) fn query_keys(root: &Node, files: &mut Files<'_>) -> Vec<String> {
    let schemes = root.get("components").map(|all| all.entries_of("securitySchemes"));
    let schemes = schemes.into_iter().flatten().filter_map(|(_, scheme)| files.resolve(scheme));
    let in_query = schemes.filter(|scheme| scheme.text_of("in") == Some("query"));
    in_query.filter_map(|scheme| Some(scheme.text_of("name")?.into())).collect()
}

impl Description {
    /// Why calls would probably miss the API if its paths are added to this URL.
    pub(crate) fn mismatch(&self, url: &Url) -> Option<String> {
        let own = url.path().trim_end_matches('/');
        let base = |server: &String| {
            let server = url.join("/").ok()?.join(server).ok()?;
            Some(server.path().trim_end_matches('/').to_owned())
        };
        let bases: Vec<_> = self.servers.iter().filter_map(base).collect();
        let start = format!("{own}/");
        let is_twice = !own.is_empty()
            && !bases.iter().any(|base| base == own)
            && self.operations.iter().all(|operation| operation.path.starts_with(&start));
        if is_twice {
            return Some(format!(
                "the description's paths start with {own} too; take it off `url`"
            ));
        }
        let base = bases.first().filter(|_| own.is_empty() && !bases.contains(&String::new()))?;
        Some(format!(
            "the description's server ends in {base}, and `url` does not; add it to `url`"
        ))
    }
}
