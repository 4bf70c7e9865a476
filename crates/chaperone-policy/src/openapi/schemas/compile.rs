//! Gives each schema of a description an id, and compiles it once.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;

use super::keywords::is_annotation;
use super::{Choice, Format, Id, Kinds, Pattern, Schema, Schemas, View};
use crate::openapi::document::Node;
use crate::openapi::files::{Files, MAX_HOPS};

pub(crate) struct Compiler<'c, 'f> {
    pub files: &'c mut Files<'f>,
    pub schemas: Schemas,
    pub(super) root: &'c Node,
    ids: HashMap<usize, Id>,
    /// A list rather than recursion, as references can chain without end.
    waiting: Vec<Waiting>,
    /// Every schema that has an `anyOf`, a `oneOf` or a discriminator.
    pub(super) unions: Vec<(Id, Node)>,
    /// What a `$recursiveRef` means in the schema that is being compiled.
    pub(super) recursive: Option<Id>,
    pub(super) patterns: HashMap<String, Option<Arc<Pattern>>>,
    pub(super) formats: HashMap<String, Option<Format>>,
}

struct Waiting {
    id: Id,
    node: Node,
    recursive: Option<Id>,
}

impl<'c, 'f> Compiler<'c, 'f> {
    pub fn new(root: &'c Node, files: &'c mut Files<'f>) -> Self {
        Self {
            files,
            schemas: Schemas(vec![Schema::default(), Schema::default()]),
            root,
            ids: HashMap::default(),
            waiting: Vec::new(),
            unions: Vec::new(),
            recursive: None,
            patterns: HashMap::default(),
            formats: HashMap::default(),
        }
    }

    /// Compiles a schema and all that it refers to.
    pub fn add(&mut self, node: Option<&Node>) -> Id {
        self.recursive = None;
        let id = node.map_or(Id::ANY, |node| self.id_of(node));
        while let Some(Waiting { id, node, recursive }) = self.waiting.pop() {
            self.recursive = if node.has_flag("$recursiveAnchor") { Some(id) } else { recursive };
            let schema = self.keywords(&node);
            if !schema.choices.is_empty() || schema.tag.is_some() {
                self.unions.push((id, node));
            }
            self.change(id, |empty| *empty = schema);
        }
        id
    }

    pub fn any_of(&mut self, branches: Vec<Id>) -> Id {
        if let [only] = *branches {
            return only;
        }
        let choices = vec![Choice { branches, is_one: false, rivals: Vec::new() }];
        self.push(Schema { choices, ..Schema::default() })
    }

    pub fn list_of(&mut self, items: Id) -> Id {
        self.push(Schema { kinds: Kinds::LIST, items: Some(items), ..Schema::default() })
    }

    /// The same, knowing these fields too, with any value.
    pub fn with_fields(&mut self, id: Id, names: BTreeSet<Box<str>>) -> Id {
        let fields = names.into_iter().map(|name| (name, Id::ANY)).collect();
        self.push(Schema { fields, all: vec![id], ..Schema::default() })
    }

    pub fn finish(mut self) -> Schemas {
        self.study_unions();
        let composed = (0..self.schemas.0.len()).map(Id);
        let composed = composed.filter(|id| !self.schemas.get(*id).all.is_empty());
        let read_only = composed.filter(|id| View::certain(&self.schemas, *id).is_read_only());
        for id in read_only.collect::<Vec<_>>() {
            self.change(id, |schema| schema.read_only = true);
        }
        self.schemas.0.shrink_to_fit();
        self.schemas
    }

    pub(super) fn id_of(&mut self, written: &Node) -> Id {
        let mut node = written.clone();
        for _ in 0..MAX_HOPS {
            let Some(identity) = node.identity() else {
                if node.flag().is_none() {
                    self.files.note("what is not a schema allows any value", "", &node);
                }
                return if node.flag() == Some(false) { Id::NEVER } else { Id::ANY };
            };
            let mut keywords = node.entries().iter().filter(|(key, _)| !is_annotation(key));
            match (keywords.next(), keywords.next()) {
                (None, _) => return Id::ANY,
                (Some((key, reference)), None) if &**key == "$ref" => {
                    let Some(target) = self.files.follow(reference) else { return Id::NEVER };
                    node = target;
                }
                _ if let Some(id) = self.ids.get(&identity) => return *id,
                _ => {
                    let id = self.push(Schema::default());
                    self.ids.insert(identity, id);
                    self.waiting.push(Waiting { id, node, recursive: self.recursive });
                    return id;
                }
            }
        }
        self.files.note("a $ref that only leads back to itself allows any value", "", written);
        Id::ANY
    }

    pub(super) fn push(&mut self, schema: Schema) -> Id {
        self.schemas.0.push(schema);
        Id(self.schemas.0.len() - 1)
    }

    pub(super) fn change(&mut self, id: Id, change: impl FnOnce(&mut Schema)) {
        if let Some(schema) = self.schemas.0.get_mut(id.0) {
            change(schema);
        }
    }
}
