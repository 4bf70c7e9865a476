//! Copies of the audit log, each fed from the local files.
