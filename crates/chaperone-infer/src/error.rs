use std::time::Duration;

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(
        "this build cannot run local models; build it with \
         `cargo build --release -p chaperone --features local-models`, or remove `local_models`"
    )]
    NotBuilt,
    #[error("{file}: {cause}; docs/local-models.md says how to download a model")]
    File { file: &'static str, cause: String },
    #[error("the model's labels are {known}, and {wanted} is not among them")]
    Label { wanted: String, known: String },
    #[error("its thread cannot start: {0}")]
    Thread(String),
    #[error("it {0}")]
    Infer(#[from] InferError),
}

/// Completes "the model ...". It quotes nothing of the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InferError {
    #[error("has a full queue")]
    Busy,
    #[error("did not finish within {0:?}")]
    Late(Duration),
    #[error("reads no text of more than 1 MiB")]
    TooLong,
    #[error("failed")]
    Failed,
}
