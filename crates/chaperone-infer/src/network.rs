//! A model's folder, as Hugging Face lays it out, made into something that can be run.

mod dense;
mod encoder;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;

use candle_core::{DType, Device, Module, Tensor};
use candle_nn::{Linear, VarBuilder, linear, ops};
use rayon::{ThreadPool, ThreadPoolBuilder};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokenizers::Tokenizer;
use tokenizers::models::wordpiece::WordPiece;
use tokenizers::normalizers::BertNormalizer;
use tokenizers::pre_tokenizers::bert::BertPreTokenizer;

use crate::model::{CONFIG, TOKENIZER_CONFIG, Task, Token, VOCABULARY, WEIGHTS};
use crate::{InferError, LoadError};
use encoder::{Encoder, Family, Shape};

pub(crate) struct Network {
    tokenizer: Tokenizer,
    /// The ids of `[CLS]` and `[SEP]`, which frame a window.
    frame: [u32; 2],
    encoder: Encoder,
    head: Head,
    labels: Vec<String>,
    /// candle would otherwise spread its work over every core.
    threads: ThreadPool,
}

enum Head {
    Tag(Linear),
    Classify { pooler: Linear, family: Family, classifier: Linear },
    Embed,
}

#[derive(Deserialize)]
struct Labels {
    #[serde(default)]
    id2label: BTreeMap<usize, String>,
}

#[derive(Deserialize)]
struct Spelling {
    do_lower_case: Option<bool>,
    strip_accents: Option<bool>,
}

impl Network {
    pub fn load(folder: &Path, task: Task, threads: usize) -> Result<Self, LoadError> {
        let shape: Shape = read_json(folder, CONFIG)?;
        let mut labels: Vec<_> =
            read_json::<Labels>(folder, CONFIG)?.id2label.into_values().collect();
        if labels.is_empty() {
            // The file leaves out labels that are the default ones.
            labels = vec!["LABEL_0".into(), "LABEL_1".into()];
        }
        let tokenizer = tokenizer(folder)?;
        let id = |token| tokenizer.token_to_id(token).ok_or("it lacks [CLS] or [SEP]");
        let frame = [id("[CLS]").map_err(at(VOCABULARY))?, id("[SEP]").map_err(at(VOCABULARY))?];
        let bytes = std::fs::read(folder.join(WEIGHTS)).map_err(at(WEIGHTS))?;
        let weights = VarBuilder::from_buffered_safetensors(bytes, DType::F32, &Device::Cpu)
            .map_err(at(WEIGHTS))?;
        let encoder = Encoder::load(&weights, &shape).map_err(at(WEIGHTS))?;
        let head = Head::load(&weights, &shape, task, labels.len()).map_err(at(WEIGHTS))?;
        let pool = ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "infer".into());
        let threads = pool.build().map_err(|error| LoadError::Thread(error.to_string()))?;
        let network = Self { tokenizer, frame, encoder, head, labels, threads };
        // A model that cannot run is found by `check`, and not by the first call.
        network.run(&frame)?;
        Ok(network)
    }

    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    pub fn tokens(&self, text: &str) -> Result<Vec<Token>, InferError> {
        let encoding = self.tokenizer.encode(text, false).or(Err(InferError::Failed))?;
        let pieces = encoding.get_ids().iter().zip(encoding.get_offsets());
        let tokens = pieces.zip(encoding.get_tokens()).map(|((id, (start, end)), piece)| Token {
            id: *id,
            span: *start..*end,
            starts_word: !piece.starts_with("##"),
        });
        Ok(tokens.collect())
    }

    /// The rows that the network's [`Task`] gives for one window.
    pub fn run(&self, ids: &[u32]) -> Result<Vec<Vec<f32>>, InferError> {
        let [first, last] = self.frame;
        let framed = [&[first], ids, &[last]].concat();
        let run = || self.head.apply(&self.encoder.encode(&framed)?, ids.len())?.to_vec2::<f32>();
        // What is no number would compare as harmless.
        let rows = self.threads.install(run).ok();
        rows.filter(|rows| rows.iter().flatten().all(|x| x.is_finite())).ok_or(InferError::Failed)
    }
}

impl Head {
    fn load(
        weights: &VarBuilder<'_>,
        shape: &Shape,
        task: Task,
        labels: usize,
    ) -> candle_core::Result<Self> {
        let (width, family) = (shape.hidden_size, shape.model_type);
        let classifier = || linear(width, labels, weights.pp("classifier"));
        let pooler = match family {
            Family::Bert => "bert.pooler.dense",
            Family::DistilBert => "pre_classifier",
        };
        Ok(match task {
            Task::Tag => Self::Tag(classifier()?),
            Task::Classify => {
                let pooler = linear(width, width, weights.pp(pooler))?;
                Self::Classify { pooler, family, classifier: classifier()? }
            }
            Task::Embed => Self::Embed,
        })
    }

    /// `states` has a row for each of the window's `tokens`, and for each end of its frame.
    fn apply(&self, states: &Tensor, tokens: usize) -> candle_core::Result<Tensor> {
        match self {
            Self::Tag(classifier) => classifier.forward(states)?.narrow(0, 1, tokens),
            Self::Classify { pooler, family, classifier } => {
                let pooled = pooler.forward(&states.narrow(0, 0, 1)?)?;
                let scores = classifier.forward(&match family {
                    Family::Bert => pooled.tanh()?,
                    Family::DistilBert => pooled.relu()?,
                })?;
                if scores.elem_count() == 1 {
                    ops::sigmoid(&scores)
                } else {
                    ops::softmax_last_dim(&scores)
                }
            }
            Self::Embed => {
                let mean = states.mean_keepdim(0)?;
                mean.broadcast_div(&mean.sqr()?.sum_keepdim(1)?.sqrt()?)
            }
        }
    }
}

/// From the vocabulary, which every BERT has. So `[SEP]` in a text is only text.
fn tokenizer(folder: &Path) -> Result<Tokenizer, LoadError> {
    let Spelling { do_lower_case, strip_accents } = read_json(folder, TOKENIZER_CONFIG)?;
    let vocabulary = std::fs::read(folder.join(VOCABULARY)).map_err(at(VOCABULARY))?;
    let vocabulary = WordPiece::read_bytes(&vocabulary).map_err(at(VOCABULARY))?;
    let pieces = WordPiece::builder().vocab(vocabulary).build().map_err(at(VOCABULARY))?;
    let normalizer = BertNormalizer::new(true, true, strip_accents, do_lower_case.unwrap_or(true));
    let mut tokenizer = Tokenizer::new(pieces);
    tokenizer.with_normalizer(Some(normalizer)).map_err(at(TOKENIZER_CONFIG))?;
    tokenizer.with_pre_tokenizer(Some(BertPreTokenizer));
    Ok(tokenizer)
}

fn read_json<T: DeserializeOwned>(folder: &Path, file: &'static str) -> Result<T, LoadError> {
    serde_json::from_slice(&std::fs::read(folder.join(file)).map_err(at(file))?).map_err(at(file))
}

/// Only an error's first line: candle may add a backtrace.
fn at<E: Display>(file: &'static str) -> impl Fn(E) -> LoadError {
    move |error| LoadError::File {
        file,
        cause: error.to_string().lines().next().unwrap_or("").into(),
    }
}
