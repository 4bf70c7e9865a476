//! What the three kinds of model share: weights that outlive a reload, a worker, and windows.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use crate::network::Network;
use crate::windows::Windows;
use crate::worker::{Turn, Worker};
use crate::{InferError, LoadError};

pub(crate) const CONFIG: &str = "config.json";
pub(crate) const WEIGHTS: &str = "model.safetensors";
pub(crate) const VOCABULARY: &str = "vocab.txt";
pub(crate) const TOKENIZER_CONFIG: &str = "tokenizer_config.json";
/// The tokens of a text take a hundred times its bytes.
pub const MAX_TEXT_BYTES: usize = 1 << 20;

/// The networks that some config still uses, so that a reload does not read them again.
static LOADED: Mutex<Vec<(Identity, Weak<Network>)>> = Mutex::new(Vec::new());

/// For each model.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// How many jobs may wait.
    pub queue: usize,
    /// For a job, with its wait.
    pub timeout: Duration,
    /// That share the arithmetic of one job.
    pub threads: usize,
}

/// What a network gives for a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Task {
    /// A row for each token, with a score for each label.
    Tag,
    /// One row, with the probability of each label.
    Classify,
    /// One row, of length 1.
    Embed,
}

#[derive(Clone, Debug)]
pub(crate) struct Token {
    pub id: u32,
    /// In bytes of the text.
    pub span: Range<usize>,
    /// False for the second and later pieces of a word.
    pub starts_word: bool,
}

pub(crate) struct Model {
    pub network: Arc<Network>,
    pub worker: Worker,
}

#[derive(PartialEq)]
struct Identity {
    folder: PathBuf,
    task: Task,
    threads: usize,
    changed: [Option<SystemTime>; 4],
}

impl Model {
    pub fn load(folder: &Path, task: Task, limits: Limits) -> Result<Self, LoadError> {
        let changed = [CONFIG, WEIGHTS, VOCABULARY, TOKENIZER_CONFIG]
            .map(|file| folder.join(file).metadata().and_then(|file| file.modified()).ok());
        let identity = Identity { folder: folder.into(), task, threads: limits.threads, changed };
        let mut loaded = LOADED.lock();
        loaded.retain(|(_, network)| network.strong_count() > 0);
        let known = loaded.iter().find(|(other, _)| *other == identity);
        let network = match known.and_then(|(_, network)| network.upgrade()) {
            Some(network) => network,
            None => {
                let network = Arc::new(Network::load(folder, task, limits.threads)?);
                loaded.push((identity, Arc::downgrade(&network)));
                network
            }
        };
        Ok(Self { network, worker: Worker::start(limits)? })
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").finish_non_exhaustive()
    }
}

/// Runs the network over all of a text, and shows `take` where each window starts and its rows.
pub(crate) fn read(
    network: &Network,
    turn: &Turn,
    text: &str,
    windows: Windows,
    mut take: impl FnMut(usize, Vec<Vec<f32>>),
) -> Result<Vec<Token>, InferError> {
    if text.len() > MAX_TEXT_BYTES {
        return Err(InferError::TooLong);
    }
    let tokens = network.tokens(text)?;
    for window in windows.over(tokens.len()) {
        turn.check()?;
        let ids = tokens.iter().skip(window.start).take(window.len()).map(|token| token.id);
        take(window.start, network.run(&ids.collect::<Vec<_>>())?);
    }
    Ok(tokens)
}

pub(crate) fn no_such_label(network: &Network, wanted: &str) -> LoadError {
    LoadError::Label { wanted: wanted.into(), known: network.labels().join(", ") }
}
