//! Adds and erases rows. Values only ever travel as parameters.

use std::time::{Duration, SystemTime};

use chaperone_call::Timestamp;
use chaperone_store::Erasure;

use super::connection::{Connection, in_time};
use super::schema;
use crate::SinkError;
use crate::record::{Record, escaped};
use crate::state::Cursor;

/// Escaped, this many characters still fit into an entry of an index.
const MAX_INDEXED_CHARS: usize = 300;

/// An erasure waits for the batches under way, and later ones see it.
const SHARE_TURN: &str =
    "SELECT pg_advisory_xact_lock_shared(hashtext('chaperone erasures'), hashtext($1))";
const TAKE_TURN: &str =
    "SELECT pg_advisory_xact_lock(hashtext('chaperone erasures'), hashtext($1))";

const INSERT: &str = "
    INSERT INTO chaperone_records (tenant, log, seq, hash, at, kind, agent_id, session, request_id,
        endpoint, blocked_by, outcome, user_digest, words, record, shadow)
    SELECT $1::text, $2::text, batch.* FROM unnest($3::bigint[], $4::text[], $5::timestamptz[],
        $6::text[], $7::text[], $8::text[], $9::text[], $10::text[], $11::text[], $12::text[],
        $13::text[], $14::text[], $15::text[], $16::boolean[])
        AS batch (seq, hash, at, kind, agent_id, session, request_id, endpoint, blocked_by, outcome,
            user_digest, words, record, shadow)
    WHERE NOT EXISTS (SELECT FROM chaperone_erasures erased WHERE erased.tenant = $1
        AND erased.user_digest = batch.user_digest AND erased.through >= batch.at)
    ORDER BY batch.seq
    ON CONFLICT (tenant, hash) DO NOTHING";

const ADVANCE: &str = "
    INSERT INTO chaperone_logs VALUES ($1, $2, $3, $4)
    ON CONFLICT (tenant, log) DO UPDATE SET seq = $3, hash = $4";

/// Only an erasure that is news to the database has rows to delete.
const ERASE: &str = "
    WITH news AS (
        INSERT INTO chaperone_erasures AS erased
        SELECT $1::text, * FROM unnest($2::text[], $3::timestamptz[])
        ON CONFLICT (tenant, user_digest) DO UPDATE SET through = excluded.through
            WHERE erased.through < excluded.through
        RETURNING user_digest, through)
    DELETE FROM chaperone_records records USING news
    WHERE records.tenant = $1 AND records.user_digest = news.user_digest
        AND records.at <= news.through";

impl Connection {
    pub async fn cursor(&self, log: &str) -> Result<Cursor, SinkError> {
        let ask = "SELECT seq, hash FROM chaperone_logs WHERE tenant = $1 AND log = $2";
        in_time(async {
            let Some(row) = self.client.query_opt(ask, &[&self.tenant, &log]).await? else {
                return Ok(Cursor::default());
            };
            let seq = row.try_get::<_, i64>(0)?.unsigned_abs();
            Ok(Cursor { seq, hash: row.try_get(1)?, ..Cursor::default() })
        })
        .await
    }

    pub async fn insert(&mut self, log: &str, batch: &[Record]) -> Result<(), SinkError> {
        fn column<'a, T>(batch: &'a [Record], value: impl Fn(&'a Record) -> T) -> Vec<T> {
            batch.iter().map(value).collect()
        }
        let Some(last) = batch.last() else { return Ok(()) };
        let field = |name| column(batch, |record| record.field(name).map(indexed));
        let [hash, kind, agent_id, session, request_id, endpoint, blocked_by] =
            ["hash", "kind", "agent_id", "session", "request_id", "endpoint", "blocked_by"]
                .map(field);
        let seq = column(batch, |record| record.seq.cast_signed());
        let at = column(batch, |record| sql_time(record.time()));
        let (outcome, user) = (column(batch, Record::outcome), column(batch, Record::user_digest));
        let shadow = column(batch, Record::is_shadowed);
        let (words, text) = (column(batch, Record::words), column(batch, |record| &record.text));
        let (client, tenant) = (&mut self.client, &self.tenant);
        in_time(async {
            let transaction = client.transaction().await?;
            transaction.execute(SHARE_TURN, &[tenant]).await?;
            schema::version(&transaction).await?;
            #[rustfmt::skip]
            transaction.execute(INSERT, &[
                tenant, &log, &seq, &hash, &at, &kind, &agent_id, &session, &request_id, &endpoint,
                &blocked_by, &outcome, &user, &words, &text, &shadow,
            ]).await?;
            let seq = last.seq.cast_signed();
            transaction.execute(ADVANCE, &[tenant, &log, &seq, &last.hash()]).await?;
            Ok(transaction.commit().await?)
        })
        .await
    }

    pub async fn erase(&mut self, erasures: &[Erasure]) -> Result<(), SinkError> {
        let (users, times): (Vec<_>, Vec<_>) =
            erasures.iter().map(|one| (&one.user_digest, sql_time(one.through))).unzip();
        let (client, tenant) = (&mut self.client, &self.tenant);
        in_time(async {
            let transaction = client.transaction().await?;
            transaction.execute(TAKE_TURN, &[tenant]).await?;
            transaction.execute(ERASE, &[tenant, &users, &times]).await?;
            Ok(transaction.commit().await?)
        })
        .await
    }

    /// The agent, the session and the number of rows, for each session that this user's rows name.
    pub async fn sessions_of(
        &self,
        user_digest: &str,
    ) -> Result<Vec<(Option<String>, Option<String>, i64)>, SinkError> {
        let ask = "SELECT agent_id, session, count(*) FROM chaperone_records
            WHERE tenant = $1 AND user_digest = $2 GROUP BY 1, 2";
        in_time(async {
            let rows = self.client.query(ask, &[&self.tenant, &user_digest]).await?;
            rows.iter().map(|row| Ok((row.try_get(0)?, row.try_get(1)?, row.try_get(2)?))).collect()
        })
        .await
    }
}

/// A field as its column holds it.
pub(super) fn indexed(text: &str) -> String {
    escaped(&text.chars().take(MAX_INDEXED_CHARS).collect::<String>())
}

pub(super) fn sql_time(time: Timestamp) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(time.0)
}
