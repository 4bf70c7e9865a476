//! The grants of one agent or one role, found by an operation's name.

use std::collections::BTreeSet;
use std::ops::Bound;

use foldhash::HashMap;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::yaml::ShortOrFull;
use crate::{Glob, Guards, Located, Names};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Grant {
    pub operation: Glob,
    #[serde(default)]
    pub guards: Guards,
    /// The names that its guards read.
    #[serde(skip)]
    pub names: Names,
}

#[derive(Debug, Default)]
pub(crate) struct Grants {
    written: Vec<Located<Grant>>,
    /// The places in `written`, ascending, by the text before a grant's first wildcard.
    by_start: HashMap<Box<str>, Vec<usize>>,
    /// How long those texts are, of the grants that have a wildcard.
    start_lengths: Vec<usize>,
}

impl Grants {
    fn new(written: Vec<Located<Grant>>) -> Self {
        let (mut by_start, mut lengths) = (HashMap::<_, Vec<_>>::default(), BTreeSet::new());
        for (place, grant) in written.iter().enumerate() {
            let start = grant.operation.start();
            by_start.entry(start.into()).or_default().push(place);
            lengths.extend(grant.operation.has_wildcard().then_some(start.len()));
        }
        Self { written, by_start, start_lengths: lengths.into_iter().collect() }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Located<Grant>> {
        self.written.iter()
    }

    /// In the order in which they are written.
    pub fn covering(&self, operation: &str) -> impl Iterator<Item = &Located<Grant>> {
        let first_from = move |from: usize| {
            let starts = self
                .start_lengths
                .iter()
                .map_while(|&length| (length < operation.len()).then(|| operation.get(..length)));
            let lists = starts.flatten().chain([operation]).filter_map(|it| self.by_start.get(it));
            let firsts = lists.filter_map(|places| {
                let later = places.iter().skip(places.partition_point(|&place| place < from));
                let mut grants = later.filter_map(|&place| Some((place, self.written.get(place)?)));
                grants.find(|(_, grant)| grant.operation.matches(operation))
            });
            firsts.min_by_key(|(place, _)| *place)
        };
        let mut from = 0;
        std::iter::from_fn(move || {
            let (place, grant) = first_from(from)?;
            from = place + 1;
            Some(grant)
        })
    }

    pub fn cover_any(&self, operations: &BTreeSet<String>) -> bool {
        self.iter().map(|grant| &grant.operation).any(|glob| match glob.has_wildcard() {
            false => operations.contains(glob.start()),
            true => operations
                .range::<str, _>((Bound::Included(glob.start()), Bound::Unbounded))
                .take_while(|name| name.starts_with(glob.start()))
                .any(|name| glob.matches(name)),
        })
    }
}

impl<'de> Deserialize<'de> for Grants {
    fn deserialize<D: Deserializer<'de>>(list: D) -> Result<Self, D::Error> {
        let entries = Vec::<Located<Entry>>::deserialize(list)?;
        Ok(Self::new(entries.into_iter().map(|entry| entry.map(|entry| entry.0)).collect()))
    }
}

/// A glob alone, or a whole grant.
struct Entry(Grant);

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(entry: D) -> Result<Self, D::Error> {
        let mut grant = match ShortOrFull::deserialize(entry)? {
            ShortOrFull::Full(grant) => grant,
            ShortOrFull::Short(glob) => Grant {
                operation: glob.parse().map_err(D::Error::custom)?,
                guards: Guards::default(),
                names: Names::default(),
            },
        };
        grant.guards.iter().for_each(|(path, _)| grant.names.add_field(path));
        Ok(Self(grant))
    }
}

#[cfg(test)]
mod tests;
