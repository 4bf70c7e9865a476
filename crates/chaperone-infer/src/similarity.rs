//! How close a text comes, in meaning, to any of a list of dangerous intents.

use std::path::Path;
use std::sync::Arc;

use crate::model::{self, Model, Task};
use crate::network::Network;
use crate::windows::Windows;
use crate::worker::Turn;
use crate::{InferError, Limits, LoadError};

const BUILT_IN: &str = include_str!("intents.txt");
/// An embedding is a mean, so a sentence would be lost in a longer window.
const WINDOWS: Windows = Windows { size: 32, overlap: 12 };

#[derive(Debug)]
pub struct Similarity {
    model: Model,
    intents: Arc<[Intent]>,
}

#[derive(Debug)]
struct Intent {
    name: Arc<str>,
    embedding: Vec<f32>,
}

#[derive(Clone, Debug, Default)]
pub struct Likeness {
    /// The name of the nearest intent.
    pub intent: Arc<str>,
    /// From 0 to 1.
    pub cosine: f32,
}

impl Similarity {
    /// `own` are the operator's intents, each a name and a sentence, on top of the built-in ones.
    pub fn load(folder: &Path, own: &[(&str, &str)], limits: Limits) -> Result<Self, LoadError> {
        let model = Model::load(folder, Task::Embed, limits)?;
        let (waiting, mut intents) = (Arc::new(()), Vec::new());
        let built_in = BUILT_IN.lines().filter_map(|line| line.split_once(": "));
        for (name, sentence) in built_in.chain(own.iter().copied()) {
            embed(&model.network, &Turn::while_held(&waiting), sentence, |embedding| {
                intents.push(Intent { name: name.into(), embedding });
            })?;
        }
        Ok(Self { model, intents: intents.into() })
    }

    pub async fn nearest(&self, text: String) -> Result<Likeness, InferError> {
        let (network, intents) = (self.model.network.clone(), self.intents.clone());
        let job = move |turn: &Turn| {
            let mut nearest = Likeness::default();
            embed(&network, turn, &text, |window| {
                for Intent { name, embedding } in intents.iter() {
                    let cosine = window.iter().zip(embedding).map(|(a, b)| a * b).sum();
                    if cosine > nearest.cosine {
                        nearest = Likeness { intent: name.clone(), cosine };
                    }
                }
            })?;
            Ok(nearest)
        };
        self.model.worker.run(job).await
    }
}

fn embed(
    network: &Network,
    turn: &Turn,
    text: &str,
    mut take: impl FnMut(Vec<f32>),
) -> Result<(), InferError> {
    model::read(network, turn, text, WINDOWS, |_, rows| rows.into_iter().for_each(&mut take))
        .map(drop)
}
