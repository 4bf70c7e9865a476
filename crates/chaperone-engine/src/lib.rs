//! The pipeline that judges every call.
