//! Who and what is in shadow mode, and the stand-in for an operation that nothing describes.

use std::sync::Arc;

use crate::{Agent, Operation, Policy, Protocol, Settings};

/// Follows an upstream's name in that of its stand-in. No written name can hold brackets.
const UNDESCRIBED: &str = ".(undescribed)";

impl Agent {
    /// An operation's shadow covers only the agents that have a grant for it.
    pub fn is_shadowed_in(&self, operation: &Operation) -> bool {
        self.shadow || (operation.shadow && self.may_use(&operation.name))
    }
}

impl Operation {
    /// Has no rules, and is never granted: only shadow mode lets a call of it through.
    pub fn stand_in(name: &str, policy: &Policy) -> Arc<Self> {
        let known = Self::undescribed_upstream(name).and_then(|name| policy.undescribed(name));
        known.cloned().unwrap_or_else(|| Arc::new(Self::without_rules(name)))
    }

    /// The upstream whose undescribed paths `name` stands for.
    pub fn undescribed_upstream(name: &str) -> Option<&str> {
        name.strip_suffix(UNDESCRIBED)
    }
}

impl Policy {
    /// Stands for each path of the upstream that no operation describes.
    pub fn undescribed(&self, upstream: &str) -> Option<&Arc<Operation>> {
        self.undescribed.get(upstream)
    }

    pub(crate) fn add_stand_ins(&mut self, settings: &Settings) {
        for upstream in settings.upstreams().filter(|own| own.protocol != Protocol::Mcp) {
            let mut operation = Operation::without_rules(&[&upstream.name, UNDESCRIBED].concat());
            operation.source = Some(upstream.source.clone());
            self.undescribed.insert(upstream.name.clone(), Arc::new(operation));
        }
    }
}
