//! What a statement can do besides read: write, lock, or call a function that acts.

use std::ops::ControlFlow::{self, Break, Continue};

use sqlparser::ast::{Query, Select, Statement, Visit, Visitor};
use sqlparser::tokenizer::Token;

use super::SqlError;

/// SQL Server needs no semicolon, so it runs `SELECT 1 DELETE FROM t` as two statements where the
/// parser sees an alias. It reserves these words, so they are no one's column names.
const STATEMENT_WORDS: &str = "alter backup checkpoint commit create dbcc delete deny drop exec \
    execute grant insert into kill merge reconfigure restore revert revoke rollback setuser \
    shutdown truncate update updatetext waitfor writetext";
const LOCK_HINTS: &str = "holdlock tablock tablockx updlock xlock";

/// Refused wherever they stand: PostgreSQL also calls `(5).pg_sleep`, and Oracle `ids.nextval`.
const ACTING_NAMES: &str = "dblink nextval setval set_config load_file load_extension lo_import lo_export \
    lo_create lo_creat lo_unlink lo_put lo_open lo_from_bytea lo_truncate lo_truncate64 lowrite \
    get_lock release_lock release_all_locks master_pos_wait source_pos_wait sys_exec sys_eval \
    openrowset opendatasource openquery httpuritype ts_stat ts_rewrite fts3_tokenizer setseed \
    txid_current pg_current_xact_id pg_notify pg_promote pg_stat_file pg_stat_statements_reset \
    wait_for_executed_gtid_set gin_clean_pending_list external_query";
const ACTING_PREFIXES: &str = "dblink_ dbms_ utl_ xp_cmd xp_dir xp_reg sp_oa sp_execute system$ \
    query_to_xml cursor_to_xml brin_summarize brin_desummarize pg_sleep pg_advisory pg_try_advisory \
    pg_read_file pg_read_binary pg_ls_ pg_file_ pg_terminate pg_cancel pg_reload pg_rotate \
    pg_switch pg_create_ pg_drop_ pg_copy_ pg_start_ pg_stop_ pg_backup_ pg_stat_reset pg_logical_ \
    pg_log_ pg_wal_replay pg_replication_origin_ pg_replication_slot_ pg_import_ pg_export_ \
    pg_restore_ pg_clear_ pg_background";
/// Refused only when called, since they make good column names.
const ACTING_CALLS: &str = "sleep sleepeachrow benchmark edit readfile writefile eval query \
    crosstab file url s3 remote remotesecure executable mysql postgresql jdbc odbc hdfs http \
    http_get http_post http_put http_patch http_delete read_csv read_csv_auto read_json \
    read_json_auto read_parquet read_text read_blob reflect java_method identifier";

pub(super) fn in_statement(statement: &Statement) -> Result<(), SqlError> {
    statement.visit(&mut Reads).break_value().map_or(Ok(()), Err)
}

struct Reads;

impl Visitor for Reads {
    type Break = SqlError;

    /// Also reached for the statement inside an EXPLAIN or a WITH.
    fn pre_visit_statement(&mut self, statement: &Statement) -> ControlFlow<SqlError> {
        match statement {
            Statement::Query(_)
            | Statement::Explain { .. }
            | Statement::ExplainTable { .. }
            | Statement::ShowColumns { .. }
            | Statement::ShowCreate { .. }
            | Statement::ShowDatabases { .. }
            | Statement::ShowSchemas { .. }
            | Statement::ShowTables { .. }
            | Statement::ShowViews { .. } => Continue(()),
            _ => Break(SqlError::Writes),
        }
    }

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<SqlError> {
        if query.locks.is_empty() { Continue(()) } else { Break(SqlError::Locks) }
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<SqlError> {
        if select.into.is_none() { Continue(()) } else { Break(SqlError::Writes) }
    }
}

/// Names are judged as tokens, so that no corner of the grammar can hide one.
pub(super) fn in_tokens(tokens: &[Token]) -> Result<(), SqlError> {
    let mut previous = String::new();
    for (at, token) in tokens.iter().enumerate() {
        let (name, bare) = match token {
            Token::Word(word) => (word.value.to_lowercase(), word.quote_style.is_none()),
            Token::DoubleQuotedString(name) => (name.to_lowercase(), false),
            Token::Assignment => return Err(SqlError::Writes),
            Token::Period => (".".to_owned(), false),
            _ => (String::new(), false),
        };
        let called = tokens.get(at + 1) == Some(&Token::LParen);
        if bare && starts_statement(&previous, &name, called) {
            return Err(SqlError::Writes);
        }
        if bare && listed(LOCK_HINTS, &name) {
            return Err(SqlError::Locks);
        }
        if acts(&name, called) || (previous == "next" && name == "value") {
            return Err(SqlError::SideEffect);
        }
        previous = name;
    }
    Ok(())
}

fn starts_statement(previous: &str, word: &str, called: bool) -> bool {
    let mysql_function = called && matches!(word, "truncate" | "insert");
    listed(STATEMENT_WORDS, word) && !mysql_function && !matches!(previous, "." | "show")
}

fn acts(name: &str, called: bool) -> bool {
    // BigQuery quotes a whole dotted path as one name.
    name.split('.').filter(|part| !part.is_empty()).any(|part| {
        listed(ACTING_NAMES, part)
            || part.contains(['_', '$'])
                && ACTING_PREFIXES.split(' ').any(|prefix| part.starts_with(prefix))
            || called && listed(ACTING_CALLS, part)
    })
}

fn listed(list: &str, word: &str) -> bool {
    list.contains(word) && list.split(' ').any(|listed| listed == word)
}
