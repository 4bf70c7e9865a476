//! Searches the records of every node of one tenant, newest first.

use chaperone_call::Timestamp;
use serde_json::Value;
use serde_json::value::RawValue;

use super::connection::{Connection, in_time};
use super::rows::{indexed, sql_time};
use crate::SinkError;
use crate::record::escaped;

const MAX_PAGE_BYTES: i64 = 8 << 20;

/// A filter that is null drops out when the statement is planned.
const SEARCH: &str = "
    SELECT id, log, record, found FROM (
        SELECT *, count(*) OVER () AS found,
            sum(octet_length(record)) OVER (ORDER BY at DESC, id DESC) - octet_length(record) AS used
        FROM (
            SELECT id, at, log, record FROM chaperone_records WHERE tenant = $1
                AND ($2::text[] IS NULL OR kind = ANY ($2))
                AND ($3::text IS NULL OR agent_id = $3)
                AND ($4::text IS NULL OR session = $4)
                AND ($5::text IS NULL OR request_id = $5)
                AND ($6::text IS NULL OR endpoint = $6)
                AND ($7::text IS NULL OR blocked_by = $7)
                AND ($8::text IS NULL OR outcome = $8)
                AND ($16::boolean IS NULL OR shadow = $16)
                AND ($9::text IS NULL OR strpos(words, $9) > 0 OR strpos(words, $10::text) > 0)
                AND ($11::timestamptz IS NULL OR at >= $11)
                AND ($12::timestamptz IS NULL OR at <= $12)
                AND ($13::bigint IS NULL OR (at, id) <
                    ((SELECT at FROM chaperone_records WHERE tenant = $1 AND id = $13), $13))
            ORDER BY at DESC, id DESC LIMIT $14
        ) matching
    ) measured WHERE used < $15::bigint ORDER BY at DESC, id DESC";

pub struct FleetSearch {
    /// One or more, with commas between.
    pub kind: Option<String>,
    pub agent_id: Option<String>,
    pub session: Option<String>,
    pub request_id: Option<String>,
    pub endpoint: Option<String>,
    pub blocked_by: Option<String>,
    pub outcome: Option<&'static str>,
    pub shadow: Option<bool>,
    pub text: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// The `next_before` of the page before.
    pub before: Option<u64>,
    pub limit: usize,
}

pub struct FleetPage {
    /// Each begins with `log`, the name of the log that it came from.
    pub records: Vec<Box<RawValue>>,
    pub next_before: Option<u64>,
}

impl Connection {
    pub async fn search(&self, search: &FleetSearch) -> Result<FleetPage, SinkError> {
        let FleetSearch { kind, agent_id, session, request_id, endpoint, blocked_by, .. } = search;
        let kinds: Option<Vec<_>> = kind.as_ref().map(|all| all.split(',').map(indexed).collect());
        let [agent_id, session, request_id, endpoint, blocked_by] =
            [agent_id, session, request_id, endpoint, blocked_by]
                .map(|filter| filter.as_deref().map(indexed));
        let text = search.text.as_deref().map(|text| escaped(text).to_lowercase());
        // Params are searched as JSON, so the text may stand there as it is.
        let bare = search.text.as_deref().filter(|text| !text.contains(['\0', '\n']));
        let bare = bare.map(str::to_lowercase);
        let [since, until] = [search.since, search.until].map(|time| time.map(sql_time));
        let before = search.before.map(u64::cast_signed);
        let one_more = search.limit as i64 + 1;
        #[rustfmt::skip]
        let rows = in_time(async {
            Ok(self.client.query(SEARCH, &[
                &self.tenant, &kinds, &agent_id, &session, &request_id, &endpoint, &blocked_by,
                &search.outcome, &text, &bare, &since, &until, &before, &one_more, &MAX_PAGE_BYTES,
                &search.shadow,
            ]).await?)
        }).await?;

        let mut page = FleetPage { records: Vec::new(), next_before: None };
        for (row, taken) in rows.iter().take(search.limit).zip(1..) {
            let (log, record): (&str, &str) = (row.try_get(1)?, row.try_get(2)?);
            let members = record.strip_prefix('{').unwrap_or_default();
            let named = format!(r#"{{"log":{},{members}"#, Value::from(log));
            page.records.extend(RawValue::from_string(named));
            let has_more = row.try_get::<_, i64>(3)? > taken;
            page.next_before = has_more.then_some(row.try_get::<_, i64>(0)?.unsigned_abs());
        }
        Ok(page)
    }
}
