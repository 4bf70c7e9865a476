//! The probability that a sequence classifier gives one of its labels.

use std::path::Path;

use crate::model::{self, Model, Task};
use crate::windows::Windows;
use crate::worker::Turn;
use crate::{InferError, Limits, LoadError};

const WINDOWS: Windows = Windows { size: 192, overlap: 48 };

#[derive(Debug)]
pub struct Classifier {
    model: Model,
    label: usize,
}

impl Classifier {
    pub fn load(folder: &Path, label: &str, limits: Limits) -> Result<Self, LoadError> {
        let model = Model::load(folder, Task::Classify, limits)?;
        let found = model.network.labels().iter().position(|own| own.eq_ignore_ascii_case(label));
        Ok(Self { label: found.ok_or_else(|| model::no_such_label(&model.network, label))?, model })
    }

    /// That of the worst window, so that a passage cannot hide behind harmless pages.
    pub async fn score(&self, text: String) -> Result<f32, InferError> {
        let (network, label) = (self.model.network.clone(), self.label);
        let job = move |turn: &Turn| {
            let mut worst = 0.0;
            model::read(&network, turn, &text, WINDOWS, |_, rows| {
                worst = rows.iter().filter_map(|row| row.get(label)).fold(worst, |a, b| b.max(a));
            })?;
            Ok(worst)
        };
        self.model.worker.run(job).await
    }
}
