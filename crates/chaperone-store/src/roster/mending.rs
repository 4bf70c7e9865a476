//! What a node puts back when Redis has lost the roster, or has gone back to an older one.
//!
//! Only what forbids is put back. This node may have missed the last changes, and a key that it
//! remembers may have been revoked by one of them.

use chaperone_call::Timestamp;

use super::Write;
use super::entries::{
    Entry, Erasure, Freeze, IssuedKey, Lockout, Loss, Revocation, SigningKey, ToolPin, User,
    Witnessed,
};
use super::snapshot::Roster;

pub(super) struct Mending<'a> {
    pub remembered: &'a Roster,
    /// What Redis has now.
    pub found: &'a Roster,
    pub lost_at: Timestamp,
    /// Set if `found` is an earlier state of `remembered`, to when this node last read that.
    pub remembered_at: Option<Timestamp>,
}

impl Mending<'_> {
    /// The most urgent first.
    pub fn writes(&self) -> Vec<Write> {
        let mut writes = Vec::new();
        if self.found.get::<Loss>(Loss::KEY).is_none_or(|loss| loss.at < self.lost_at) {
            writes.extend(Write::entering(&Loss { at: self.lost_at }, false));
        }
        writes.extend(self.missing::<Freeze>());
        writes.extend(self.revived(|key: &IssuedKey| (key.created_at, key.expires_at)));
        writes.extend(self.revived(|key: &SigningKey| (key.created_at, key.retires_at)));
        writes.extend(self.revived(|user: &User| (user.created_at, None)));
        writes.extend(self.missing::<Revocation>());
        writes.extend(self.missing::<Lockout>());
        writes.extend(self.missing::<ToolPin>());
        writes.extend(self.missing::<Erasure>());
        writes.extend(self.missing::<Witnessed>());
        writes
    }

    fn missing<T: Entry>(&self) -> impl Iterator<Item = Write> {
        let gone =
            self.remembered.all::<T>().filter(|own| self.found.get::<T>(own.key()).is_none());
        gone.filter_map(|entry| Write::entering(entry, true).ok())
    }

    /// Ends again what had been struck or cut short. `life` gives an entry's beginning and end.
    fn revived<T: Entry>(
        &self,
        life: fn(&T) -> (Timestamp, Option<Timestamp>),
    ) -> impl Iterator<Item = Write> {
        let end = move |entry: &T| life(entry).1.unwrap_or(Timestamp(u64::MAX));
        let older =
            self.found.all::<T>().filter(move |found| Some(life(found).0) < self.remembered_at);
        older.filter_map(move |found| match self.remembered.get::<T>(found.key()) {
            None => Some(Write::striking::<T>(found.key())),
            Some(own) if end(own) < end(found) => Write::entering(own, false).ok(),
            Some(_) => None,
        })
    }
}
