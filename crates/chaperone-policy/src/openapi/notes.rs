//! What a description says that is not enforced. A large one says the same thing in hundreds of
//! places, so each kind makes one warning.

use std::collections::{BTreeMap, BTreeSet};

use chaperone_call::RuleSource;

use crate::Problem;
use crate::problem::first_few;

const MAX_SUBJECTS: usize = 12;
const MAX_SUBJECT_CHARS: usize = 80;
const MAX_PLACES: usize = 5;

#[derive(Default)]
pub(super) struct Notes(BTreeMap<&'static str, Group>);

#[derive(Default)]
struct Group {
    subjects: BTreeSet<String>,
    places: Vec<RuleSource>,
}

impl Notes {
    /// `subject` is the format, pattern or operation in question. Without one, lines are listed.
    pub fn add(&mut self, kind: &'static str, subject: &str, source: RuleSource) {
        let group = self.0.entry(kind).or_default();
        if !subject.is_empty() {
            group.subjects.insert(subject.chars().take(MAX_SUBJECT_CHARS).collect());
        }
        group.places.push(source);
    }

    pub fn into_warnings(self) -> Vec<Problem> {
        let warning = |(kind, Group { subjects, mut places })| {
            places.sort_by_key(|place| (place.file.clone(), place.line));
            places.dedup();
            let list = match subjects.is_empty() {
                true => first_few(places.iter().map(ToString::to_string), MAX_PLACES),
                false => first_few(subjects.iter().map(|text| format!("`{text}`")), MAX_SUBJECTS),
            };
            Some(Problem::new(places.first()?, format!("{kind}: {list}")))
        };
        self.0.into_iter().filter_map(warning).collect()
    }
}
