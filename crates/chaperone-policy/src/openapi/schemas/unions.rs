//! What tells the branches of a union apart, worked out when the description is loaded.

use super::{Compiler, Id, Kinds, Schemas, Tag, View, scalar};
use crate::openapi::document::Node;

const COMPONENTS: &str = "#/components/schemas/";
/// Each pair of branches is compared, so a larger union is taken to overlap.
const MAX_COMPARED: usize = 100;

impl Compiler<'_, '_> {
    pub(super) fn tag(&mut self, discriminator: &Node, of: &Node) -> Option<Tag> {
        let field = discriminator.text_of("propertyName").or(discriminator.text())?.into();
        let mut branches = Vec::new();
        for (value, target) in discriminator.entries_of("mapping") {
            let written = target.text()?;
            let by_name = self.files.find(self.root.file, &format!("{COMPONENTS}{written}"));
            match by_name.or_else(|_| self.files.find(target.file, written)) {
                Ok(node) => branches.push(((**value).into(), self.id_of(&node))),
                Err(_) => {
                    self.files.note("a discriminator's mapping leads nowhere", written, target)
                }
            }
        }
        let listed = [of.items_of("oneOf"), of.items_of("anyOf")].concat();
        let is_mapped =
            !branches.is_empty() && branches.len() == discriminator.entries_of("mapping").len();
        let is_complete = is_mapped && !listed.is_empty();
        let name = |branch: &Node| Some(branch.text_of("$ref")?.rsplit('/').next()?.into());
        let named = match listed.is_empty() {
            true => self.children(of),
            false => {
                listed.into_iter().filter_map(|branch| Some((name(&branch)?, branch))).collect()
            }
        };
        for (name, node) in named {
            let id = self.id_of(&node);
            if branches.iter().all(|(_, mapped)| *mapped != id) {
                branches.push((name, id));
            }
        }
        Some(Tag { field, branches, is_complete })
    }

    /// The components that extend `parent` with `allOf`, at any remove.
    fn children(&mut self, parent: &Node) -> Vec<(Box<str>, Node)> {
        let all = self.root.get("components").map_or(&[][..], |all| all.entries_of("schemas"));
        let (mut family, mut children) = (vec![parent.identity()], Vec::new());
        loop {
            let known = children.len();
            for (name, node) in all {
                let mut bases = node.items_of("allOf").iter().filter_map(|it| it.text_of("$ref"));
                let extends = bases.any(|base| {
                    let base = self.files.find(node.file, base);
                    base.is_ok_and(|base| family.contains(&base.identity()))
                });
                if extends && !family.contains(&node.identity()) {
                    family.push(node.identity());
                    children.push(((**name).into(), node.clone()));
                }
            }
            if children.len() == known {
                return children;
            }
        }
    }

    pub(super) fn study_unions(&mut self) {
        for (id, node) in std::mem::take(&mut self.unions) {
            let schema = self.schemas.get(id);
            if let Some(tag) = &schema.tag {
                // Branches that list their own values know better than a mapping that lags behind.
                let mut branches = schema.choices.iter().flat_map(|choice| &choice.branches);
                let lists =
                    |id: &Id| self.schemas.view(*id).field(&tag.field).allowed().next().is_some();
                if branches.any(lists) {
                    self.change(id, |schema| {
                        schema.tag.iter_mut().for_each(|tag| tag.is_complete = false)
                    });
                }
                continue;
            }
            let Some(choice) = schema.choices.iter().find(|choice| choice.is_one) else { continue };
            let (rivals, may_overlap) = compare(&self.schemas, &choice.branches);
            if may_overlap {
                let kind = "a value may fit several branches of these `oneOf`, and then passes";
                self.files.note(kind, "", &node);
            }
            self.change(id, |schema| {
                if let Some(choice) = schema.choices.iter_mut().find(|choice| choice.is_one) {
                    choice.rivals = rivals;
                }
            });
        }
    }
}

/// The rivals among the branches, and whether two others may both fit one value.
fn compare(schemas: &Schemas, branches: &[Id]) -> (Vec<(Box<str>, Id)>, bool) {
    if branches.len() > MAX_COMPARED {
        return (Vec::new(), true);
    }
    let views: Vec<_> = branches.iter().map(|id| (*id, schemas.view(*id))).collect();
    let own_field = |id: &Id| {
        let others = || views.iter().filter(|(other, _)| other != id).map(|(_, view)| view);
        let knows =
            |view: &View<'_>, name| view.has_field(name) || view.required().any(|it| it == name);
        let own =
            View::certain(schemas, *id).required().find(|name| !others().any(|it| knows(it, name)));
        Some((own?.into(), *id))
    };
    let rivals: Vec<_> = branches.iter().filter_map(own_field).collect();
    let is_rival = |id: &Id| rivals.iter().any(|(_, rival)| rival == id);
    let may_overlap = views.iter().enumerate().any(|(index, (id, view))| {
        let mut earlier = views.iter().take(index);
        earlier.any(|(other, theirs)| !(is_rival(id) && is_rival(other) || differ(view, theirs)))
    });
    (rivals, may_overlap)
}

fn differ(one: &View<'_>, other: &View<'_>) -> bool {
    let widened =
        |kinds: Kinds| if kinds.has(Kinds::NUMERIC) { kinds | Kinds::NUMERIC } else { kinds };
    let (own, theirs) = (widened(one.kinds()), other.kinds());
    let by_tag = |name| list_other_values(&one.field(name), &other.field(name));
    !(own.is_empty() || theirs.is_empty() || own.has(theirs))
        || list_other_values(one, other)
        || one.required().chain(other.required()).any(by_tag)
}

fn list_other_values(one: &View<'_>, other: &View<'_>) -> bool {
    let lists = |view: &View<'_>| view.allowed().next().is_some() && !view.takes_any_string();
    let is_shared = |value| other.allowed().any(|theirs| scalar::equals(value, theirs));
    lists(one) && lists(other) && !one.allowed().any(is_shared)
}
