//! Joins the operations of OpenAPI descriptions with the entries that add rules to them.

use std::sync::Arc;

use foldhash::HashMap;

use super::sections::Named;
use crate::{Config, Located, Operation, Policy, Problem, Problems, Settings, Target};

/// Gives each imported operation an entry. One that has a `match` takes the imported one's place.
pub(super) fn add_entries(entries: &mut Named<Operation>, settings: &Settings) {
    for upstream in settings.upstreams() {
        for imported in upstream.description.iter().flat_map(|own| &own.operations) {
            let source = imported.route.source.clone();
            let entry = entries.entry(format!("{}.{}", upstream.name, imported.name));
            let operation = &mut entry.or_insert(Located { source, ..Located::default() }).value;
            if operation.route.is_none() {
                operation.route = Some(imported.route.clone());
                operation.described =
                    Some(imported.route.clone().map(|_| imported.described.clone()));
            }
        }
    }
}

impl Policy {
    /// Operations that share a route enter it as one: the first, with the others as its twins.
    pub(super) fn route_imported(&mut self, settings: &Settings, problems: &mut Problems) {
        for upstream in settings.upstreams() {
            let Some(description) = &upstream.description else { continue };
            let (mut groups, mut places) = (Vec::<Vec<Arc<Operation>>>::new(), HashMap::default());
            for imported in &description.operations {
                let operation =
                    self.operations.get(&format!("{}.{}", upstream.name, imported.name));
                let Some(operation) = operation.filter(|own| own.described.is_some()) else {
                    continue;
                };
                let place = *places.entry(imported.route.outline()).or_insert(groups.len());
                match groups.get_mut(place) {
                    Some(group) => group.push(operation.clone()),
                    None => groups.push(vec![operation.clone()]),
                }
            }
            let routes = self.routes.entry(upstream.name.clone()).or_default();
            for mut group in groups {
                let fixed =
                    |own: &Arc<Operation>| own.described.as_ref().map(|it| it.fixed_fields());
                group.sort_by_key(|own| std::cmp::Reverse(fixed(own)));
                let Some((first, twins)) = group.split_first() else { continue };
                first.twins.get_or_init(|| twins.into());
                let Some(route) = &first.route else { continue };
                if let Err(written) = routes.add(route, first) {
                    let cause = format!(
                        "{} has the same route as {1}, which the OpenAPI file gives; name it {1}",
                        written.name, first.name
                    );
                    problems.add(written.source.as_ref().unwrap_or(&route.source), cause);
                }
            }
        }
    }
}

impl Config {
    /// What the descriptions say that is not enforced, and a `url` that does not suit its own.
    pub(crate) fn description_warnings(&self) -> Vec<Problem> {
        let mut warnings = Vec::new();
        for upstream in self.settings.upstreams() {
            let (Some(description), Target::Urls(urls)) = (&upstream.description, &upstream.target)
            else {
                continue;
            };
            let mismatch = urls.first().and_then(|url| description.mismatch(url));
            let mismatch = mismatch.map(|cause| Problem::new(&upstream.source, cause));
            warnings.extend(description.warnings.iter().chain(&mismatch).map(|warning| {
                Problem::new(&warning.source, format!("{}: {}", upstream.name, warning.message))
            }));
        }
        warnings
    }
}
