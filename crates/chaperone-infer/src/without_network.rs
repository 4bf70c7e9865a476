//! What stands for the network in a build without candle. No value of it can exist.

use std::path::Path;

use crate::model::{Task, Token};
use crate::{InferError, LoadError};

pub(crate) enum Network {}

impl Network {
    pub fn load(_: &Path, _: Task, _threads: usize) -> Result<Self, LoadError> {
        Err(LoadError::NotBuilt)
    }

    pub fn labels(&self) -> &[String] {
        match *self {}
    }

    pub fn tokens(&self, _: &str) -> Result<Vec<Token>, InferError> {
        match *self {}
    }

    pub fn run(&self, _ids: &[u32]) -> Result<Vec<Vec<f32>>, InferError> {
        match *self {}
    }
}
