//! A copy of the store for a backup, made while another process may be writing to it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;

use rusqlite::{Connection, OpenFlags};

use super::{checkpoint, segment};
use crate::StoreError;

/// Fills the empty folder `to` with what `kill -9` would have left in `from` at about this moment.
pub fn copy_embedded(from: &Path, to: &Path) -> Result<(), StoreError> {
    // A checkpoint deletes segments, but those that are open stay readable.
    let mut segments = BTreeMap::new();
    pin(from, &mut segments)?;
    let database = to.join("store.db");
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE;
    let source = Connection::open_with_flags(from.join("store.db"), flags)?;
    source.execute("VACUUM INTO ?", [database.to_string_lossy()])?;
    pin(from, &mut segments)?;

    let folded = checkpoint::last_folded(&Connection::open(&database)?)?;
    let unbroken = (folded + 1..).map_while(|number| segments.remove_entry(&number));
    // Newest first: if that one has a frame, the one before it is complete.
    for (number, mut file) in unbroken.collect::<Vec<_>>().into_iter().rev() {
        let path = segment::path(to, number);
        io::copy(&mut file, &mut super::open_private(&path)?).map_err(StoreError::file(&path))?;
    }
    Ok(())
}

fn pin(dir: &Path, segments: &mut BTreeMap<i64, File>) -> Result<(), StoreError> {
    for number in segment::list(dir)? {
        let path = segment::path(dir, number);
        match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            file => _ = segments.insert(number, file.map_err(StoreError::file(&path))?),
        }
    }
    Ok(())
}
