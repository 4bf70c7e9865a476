//! Erases one user from the sinks, the store and the recording.
//!
//! The order stands in the roster, under a digest of the user's id. Only the logs tell which
//! sessions were the user's, so each node carries the order out for its own.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use chaperone_audit::Audit;
use chaperone_call::Timestamp;
use chaperone_engine::{Operator, logged_user, user_digest};
use chaperone_store::Erasure;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;

use crate::record::Record;
use crate::{SinkError, Sinks};

const APPLIED: &str = "erasures";
const LOOK_EVERY: Duration = Duration::from_secs(1);
const RETRY_AFTER: Duration = Duration::from_secs(30);

#[derive(Debug, Default, Serialize)]
pub struct Erased {
    pub user_digest: String,
    pub through: Timestamp,
    pub sessions: u64,
    pub approvals: u64,
    /// Those in this node's recording.
    pub recorded_calls: u64,
    /// `None` without PostgreSQL, or if it failed.
    pub postgres_rows: Option<u64>,
    /// The rows then go as soon as a node reaches it.
    pub postgres_error: Option<String>,
}

/// The erasures that this node has carried out.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Applied {
    applied: BTreeMap<String, Timestamp>,
}

/// What is known of a user whose digest alone was given.
#[derive(Default)]
struct Traces {
    user: Option<String>,
    sessions: BTreeSet<(String, String)>,
}

impl Sinks {
    pub async fn erase(&self, by: &Operator, id: &str) -> Result<Erased, SinkError> {
        let (user, _turn) = (logged_user(id), self.erasing.lock().await);
        let database = self.database()?;
        // Before the order, because any node may delete the rows from then on.
        let found = async {
            let Some(database) = &database else { return Ok(None) };
            let connection = database.connect().await?;
            let sessions = connection.sessions_of(&user_digest(&user)).await?;
            Ok::<_, SinkError>(Some((connection, sessions)))
        };
        let found = found.await;
        let erasure = self.engine.order_erasure(by, &user).await?;
        let mut traces = Traces { user: Some(user), ..Traces::default() };
        let rows = async {
            let Some((mut connection, sessions)) = found? else { return Ok(None) };
            let rows = sessions.iter().map(|(.., rows)| rows.unsigned_abs()).sum::<u64>();
            traces.sessions.extend(sessions.into_iter().filter_map(|(agent, id, _)| agent.zip(id)));
            connection.erase(std::slice::from_ref(&erasure)).await.map(|()| Some(rows))
        };
        let (postgres_rows, postgres_error) = match rows.await {
            Ok(rows) => (rows, None),
            Err(error) => (None, Some(error.to_string())),
        };
        Ok(Erased { postgres_rows, postgres_error, ..self.apply(erasure, traces).await? })
    }

    pub(crate) async fn follow_erasures(self: Arc<Self>) {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            if let Err(error) = self.apply_news().await {
                tracing::warn!(%error, "an erasure is not yet carried out on this node");
                tokio::time::sleep(RETRY_AFTER).await;
            }
        }
    }

    pub(crate) fn applied_erasures(&self) -> Result<Applied, SinkError> {
        Ok(self.state.read(APPLIED)?.unwrap_or_default())
    }

    async fn apply_news(&self) -> Result<(), SinkError> {
        let _turn = self.erasing.lock().await;
        // The store reports its own absence.
        let erasures = self.engine.erasures().unwrap_or_default();
        if erasures.is_empty() {
            return Ok(());
        }
        let Applied { applied } = self.applied_erasures()?;
        for erasure in erasures {
            if applied.get(&erasure.user_digest) != Some(&erasure.through) {
                self.apply(erasure, Traces::default()).await?;
            }
        }
        Ok(())
    }

    async fn apply(&self, erasure: Erasure, known: Traces) -> Result<Erased, SinkError> {
        let (audit, wanted) = (self.engine.audit().clone(), erasure.clone());
        let mut traces = spawn_blocking(move || known.and_those_in(&audit, &wanted)).await??;
        let approvals = self.engine.erase_approvals(&erasure).await?;
        let mut erased = Erased { approvals: approvals.len() as u64, ..Erased::default() };
        for approval in approvals {
            traces.user = approval.user;
            traces.sessions.insert((approval.agent_id, approval.session));
        }
        if let Some(user) = traces.user {
            erased.sessions = self.engine.erase_sessions(&user, &traces.sessions).await?;
        }
        erased.recorded_calls = self.engine.erase_copies(&erasure).await?;
        let (Erasure { user_digest, through }, mut done) = (erasure, self.applied_erasures()?);
        done.applied.insert(user_digest.clone(), through);
        self.state.write(APPLIED, &done).await?;
        Ok(Erased { user_digest, through, ..erased })
    }
}

impl Traces {
    fn and_those_in(mut self, audit: &Audit, erasure: &Erasure) -> Result<Self, SinkError> {
        let is_wanted = |user: &str| user_digest(user) == erasure.user_digest;
        let read = audit.history(u64::MAX, |stored| {
            // Looking at the text is far quicker than parsing it.
            let mut users = stored.text.split(r#""user":""#).skip(1);
            if users.any(|rest| rest.split('"').next().is_some_and(is_wanted))
                && let Some(record) = Record::of(stored)
                && let Some(user) = record.field("user").filter(|user| is_wanted(user))
                && record.time() <= erasure.through
            {
                self.user = Some(user.into());
                let session = record.field("agent_id").zip(record.field("session"));
                self.sessions.extend(session.map(|(agent, id)| (agent.into(), id.into())));
            }
            ControlFlow::Continue(())
        });
        read.map(|_| self).map_err(SinkError::file(audit.folder()))
    }
}
