//! The encoder of BERT and of DistilBERT. They differ in their tensors' names, and in little else.

use std::num::NonZero;

use candle_core::{Device, Module, Result, Tensor};
use candle_nn::{Embedding, LayerNorm, VarBuilder, embedding, ops};
use serde::Deserialize;

use super::dense::{Dense, gelu, sum};

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Family {
    Bert,
    DistilBert,
}

/// The part of `config.json` that says what the tensors are.
#[derive(Deserialize)]
pub(super) struct Shape {
    pub model_type: Family,
    #[serde(alias = "dim")]
    pub hidden_size: usize,
    #[serde(alias = "hidden_dim")]
    intermediate_size: usize,
    #[serde(alias = "n_layers")]
    num_hidden_layers: usize,
    #[serde(alias = "n_heads")]
    num_attention_heads: NonZero<usize>,
    #[serde(alias = "activation")]
    hidden_act: Activation,
    vocab_size: usize,
    max_position_embeddings: usize,
    type_vocab_size: Option<usize>,
    layer_norm_eps: Option<f64>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Activation {
    Gelu,
    Relu,
}

pub(super) struct Encoder {
    words: Embedding,
    /// With the embedding of the first segment added, as a window is never a pair of texts.
    positions: Tensor,
    norm: LayerNorm,
    layers: Vec<Layer>,
}

struct Layer {
    heads: usize,
    query: Dense,
    key: Dense,
    value: Dense,
    mix: Dense,
    attended_norm: LayerNorm,
    widen: Dense,
    activation: Activation,
    narrow: Dense,
    norm: LayerNorm,
}

impl Encoder {
    pub fn load(weights: &VarBuilder<'_>, shape: &Shape) -> Result<Self> {
        let (prefix, layers) = match shape.model_type {
            Family::Bert => ("bert", "encoder.layer"),
            Family::DistilBert => ("distilbert", "transformer.layer"),
        };
        // A model without a head has no prefix.
        let is_bare = weights.contains_tensor("embeddings.word_embeddings.weight");
        let weights = if is_bare { weights.clone() } else { weights.pp(prefix) };
        let (tables, width) = (weights.pp("embeddings"), shape.hidden_size);
        let mut positions =
            tables.get((shape.max_position_embeddings, width), "position_embeddings.weight")?;
        if let (Family::Bert, Some(segments)) = (shape.model_type, shape.type_vocab_size) {
            let segments = tables.get((segments, width), "token_type_embeddings.weight")?;
            positions =
                sum(&positions, &segments.narrow(0, 0, 1)?.broadcast_as(positions.shape())?)?;
        }
        let layer = |index| Layer::load(&weights.pp(layers).pp(index), shape);
        Ok(Self {
            words: embedding(shape.vocab_size, width, tables.pp("word_embeddings"))?,
            positions,
            norm: norm(&tables.pp("LayerNorm"), shape)?,
            layers: (0..shape.num_hidden_layers).map(layer).collect::<Result<_>>()?,
        })
    }

    /// A row for each token. One window is run at a time, so nothing is padded or masked.
    pub fn encode(&self, ids: &[u32]) -> Result<Tensor> {
        let words = self.words.forward(&Tensor::new(ids, &Device::Cpu)?)?;
        let states = self.norm.forward(&sum(&words, &self.positions.narrow(0, 0, ids.len())?)?)?;
        self.layers.iter().try_fold(states, |states, layer| layer.apply(&states))
    }
}

impl Layer {
    fn load(weights: &VarBuilder<'_>, shape: &Shape) -> Result<Self> {
        let [query, key, value, mix, attended_norm, widen, narrow, last_norm] =
            match shape.model_type {
                Family::Bert => [
                    "attention.self.query",
                    "attention.self.key",
                    "attention.self.value",
                    "attention.output.dense",
                    "attention.output.LayerNorm",
                    "intermediate.dense",
                    "output.dense",
                    "output.LayerNorm",
                ],
                Family::DistilBert => [
                    "attention.q_lin",
                    "attention.k_lin",
                    "attention.v_lin",
                    "attention.out_lin",
                    "sa_layer_norm",
                    "ffn.lin1",
                    "ffn.lin2",
                    "output_layer_norm",
                ],
            }
            .map(|name| weights.pp(name));
        let (width, inner) = (shape.hidden_size, shape.intermediate_size);
        Ok(Self {
            heads: shape.num_attention_heads.get(),
            query: Dense::load(width, width, query)?,
            key: Dense::load(width, width, key)?,
            value: Dense::load(width, width, value)?,
            mix: Dense::load(width, width, mix)?,
            attended_norm: norm(&attended_norm, shape)?,
            widen: Dense::load(width, inner, widen)?,
            activation: shape.hidden_act,
            narrow: Dense::load(inner, width, narrow)?,
            norm: norm(&last_norm, shape)?,
        })
    }

    fn apply(&self, states: &Tensor) -> Result<Tensor> {
        let attended =
            self.attended_norm.forward(&self.mix.apply_onto(&self.attend(states)?, states)?)?;
        let wide = match self.activation {
            Activation::Gelu => self.widen.apply(&attended, gelu)?,
            Activation::Relu => self.widen.apply(&attended, |x| if x < 0.0 { 0.0 } else { x })?,
        };
        self.norm.forward(&self.narrow.apply_onto(&wide, &attended)?)
    }

    fn attend(&self, states: &Tensor) -> Result<Tensor> {
        let (tokens, width) = states.dims2()?;
        let each = width / self.heads;
        let by_head = |projection: &Dense| {
            let all = projection.apply(states, std::convert::identity)?;
            all.reshape((tokens, self.heads, each))?.transpose(0, 1)?.contiguous()
        };
        let scores = by_head(&self.query)?.matmul(&by_head(&self.key)?.t()?)?;
        let attention = ops::softmax_last_dim(&(scores / (each as f64).sqrt())?)?;
        let mixed = attention.matmul(&by_head(&self.value)?)?;
        mixed.transpose(0, 1)?.reshape((tokens, width))
    }
}

/// Older checkpoints call the two tensors gamma and beta.
fn norm(weights: &VarBuilder<'_>, shape: &Shape) -> Result<LayerNorm> {
    let get = |name, older| {
        weights.get(shape.hidden_size, if weights.contains_tensor(older) { older } else { name })
    };
    let epsilon = shape.layer_norm_eps.unwrap_or(1e-12);
    Ok(LayerNorm::new(get("weight", "gamma")?, get("bias", "beta")?, epsilon))
}
