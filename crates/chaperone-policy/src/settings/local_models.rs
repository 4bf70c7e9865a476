//! The models that run in this process. They are loaded with the config, so `check` tries them.

use std::path::{Path, PathBuf};

use chaperone_infer::{Classifier, Limits, LoadError, Ner, Similarity};
use serde::Deserialize;

use super::files::Folder;
use crate::{Entries, Located, OneOrMany, Problem, Problems, Span};

#[derive(Debug, Default)]
pub struct LocalModels {
    pub ner: Option<Ner>,
    pub similarity: Option<Similarity>,
    pub injection: Option<Classifier>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Written {
    ner: Option<WrittenNer>,
    similarity: Option<WrittenSimilarity>,
    injection: Option<WrittenClassifier>,
    queue: Option<Located<usize>>,
    threads: Option<Located<usize>>,
    timeout: Option<Span>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenNer {
    folder: Located<PathBuf>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenSimilarity {
    folder: Located<PathBuf>,
    #[serde(default)]
    intents: Entries<String, OneOrMany<String>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenClassifier {
    folder: Located<PathBuf>,
    /// The one that means an injection.
    label: String,
}

impl Written {
    pub fn load(&self, base: &Folder<'_>, problems: &mut Problems) -> LocalModels {
        let limits = Limits {
            queue: problems.keep(count("queue", self.queue.as_ref())).flatten().unwrap_or(64),
            threads: problems.keep(count("threads", self.threads.as_ref())).flatten().unwrap_or(1),
            timeout: self.timeout.unwrap_or(Span::seconds(30)).0,
        };
        let ner = self
            .ner
            .as_ref()
            .and_then(|ner| problems.keep(load(base, &ner.folder, |path| Ner::load(path, limits))));
        let similarity = self.similarity.as_ref().and_then(|written| {
            let own = written.intents.iter().flat_map(|(name, sentences)| {
                sentences.iter().map(|sentence| (name.as_str(), sentence.as_str()))
            });
            let own: Vec<_> = own.collect();
            problems.keep(load(base, &written.folder, |path| Similarity::load(path, &own, limits)))
        });
        let injection = self.injection.as_ref().and_then(|WrittenClassifier { folder, label }| {
            problems.keep(load(base, folder, |path| Classifier::load(path, label, limits)))
        });
        LocalModels { ner, similarity, injection }
    }
}

fn load<T>(
    base: &Folder<'_>,
    folder: &Located<PathBuf>,
    load: impl FnOnce(&Path) -> Result<T, LoadError>,
) -> Result<T, Problem> {
    load(&base.join(folder))
        .map_err(|cause| Problem::new(&folder.source, format!("{}: {cause}", folder.display())))
}

fn count(key: &str, written: Option<&Located<usize>>) -> Result<Option<usize>, Problem> {
    match written {
        Some(count) if !(1..=1024).contains(&count.value) => {
            Err(Problem::new(&count.source, format!("{key}: expected a number from 1 to 1024")))
        }
        _ => Ok(written.map(|count| count.value)),
    }
}
