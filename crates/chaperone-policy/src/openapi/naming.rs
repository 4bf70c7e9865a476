//! The names of imported operations. None depends on the order of the file, so a new edition of a
//! description cannot hand a grant to another operation.

use foldhash::HashMap;
use ring::digest;

/// Leaves room for the upstream's name in the 128 characters that a policy can write.
const MAX_CHARS: usize = 100;

pub(super) struct Unnamed<'a> {
    pub id: Option<&'a str>,
    pub method: &'a str,
    pub path: &'a str,
}

pub(super) fn names(operations: &[Unnamed<'_>]) -> Vec<String> {
    let mut names: Vec<_> = operations.iter().map(Unnamed::plain_name).collect();
    for longer in [Unnamed::with_route, Unnamed::with_hash] {
        let mut holders = HashMap::<String, (usize, usize)>::default();
        for (name, operation) in names.iter().zip(operations) {
            let (all, by_id) = holders.entry(name.clone()).or_default();
            *all += 1;
            *by_id += usize::from(operation.id == Some(name));
        }
        for (name, operation) in names.iter_mut().zip(operations) {
            let (all, by_id) = holders.get(name).copied().unwrap_or_default();
            let is_own = all == 1 || (by_id == 1 && operation.id == Some(name));
            if !is_own || name.len() > MAX_CHARS {
                *name = longer(operation, name);
            }
        }
    }
    names
}

impl Unnamed<'_> {
    fn plain_name(&self) -> String {
        let id = self.id.map(|id| words(id, "-_.:/")).filter(|id| !id.is_empty());
        id.unwrap_or_else(|| self.route())
    }

    fn route(&self) -> String {
        words(&format!("{} {}", self.method.to_ascii_lowercase(), self.path), "-_")
    }

    fn with_route(&self, name: &str) -> String {
        let route = self.route();
        if name == route { route } else { format!("{name}_{route}") }
    }

    fn with_hash(&self, name: &str) -> String {
        let route = format!("{} {}", self.method, self.path);
        let hash = hex::encode(digest::digest(&digest::SHA256, route.as_bytes()));
        format!("{name:.0$}_{hash:.8}", MAX_CHARS - 9)
    }
}

/// Each run of characters that a name cannot have becomes one `_`.
fn words(text: &str, kept: &str) -> String {
    let words =
        text.split(|letter: char| !letter.is_ascii_alphanumeric() && !kept.contains(letter));
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}
