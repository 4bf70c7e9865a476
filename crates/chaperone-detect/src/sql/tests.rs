use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn assert_all(queries: &[&str], expected: impl Fn(Result<(), SqlError>) -> bool) {
    let results = queries.iter().map(|query| (query, read_only(query)));
    let wrong: Vec<_> = results.filter(|(_, result)| !expected(*result)).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn reads_pass_in_the_common_dialects() {
    let queries = [
        "SELECT * FROM orders WHERE note = 'drop table; -- it''s # $$ /* pg_sleep(1)';",
        "WITH big AS (SELECT id FROM t WHERE n > 1e3) SELECT count(*) FROM big UNION SELECT 1",
        "select a::numeric(10,2), b->>'k', ARRAY['x'] from t1 where c = $1 -- why\n",
        "SELECT `order`, TRUNCATE(price, 2) FROM `my-db`.t /* note */ LIMIT 5, 10",
        "SELECT TOP 5 [first name] FROM dbo.people WITH (NOLOCK)",
        "SELECT sleep, url, updated_at, t.commit, \"delete\" FROM t WHERE p LIKE 'a\\_b'",
        "EXPLAIN ANALYZE SELECT 1",
        "SHOW TABLES",
        "SHOW CREATE TABLE t",
        "DESCRIBE t",
    ];
    assert_all(&queries, |result| result.is_ok());
}

#[test]
fn a_write_is_refused_wherever_it_hides() {
    let queries = [
        "DELETE FROM t",
        "DROP TABLE t",
        "SET role = admin",
        "CALL tidy()",
        "WITH gone AS (DELETE FROM t RETURNING *) SELECT * FROM gone",
        "WITH a AS (SELECT 1) UPDATE t SET n = 1",
        "SELECT * INTO backup_t FROM t",
        "SELECT 1 UNION SELECT 2 INTO u",
        "EXPLAIN ANALYZE UPDATE t SET n = 1",
        "EXPLAIN (ANALYZE) INSERT INTO t VALUES (1)",
        "SELECT 1 DELETE FROM t",
        "SELECT 1 SHUTDOWN",
    ];
    assert_all(&queries, |result| result == Err(SqlError::Writes));
    let unparsed =
        ["SELECT * FROM t INTO OUTFILE '/tmp/x'", "SELECT @a := 1", "", "hello", "SELECT 1 END x"];
    assert_all(&unparsed, |result| result.is_err());
}

#[test]
fn a_second_statement_is_refused() {
    let queries = ["SELECT 1; SELECT 2", "SELECT 1;DROP TABLE t;", "; SELECT 1"];
    assert_all(&queries, |result| result == Err(SqlError::NotOneStatement));
}

#[test]
fn locks_are_refused() {
    let queries = [
        "SELECT * FROM t FOR UPDATE",
        "SELECT * FROM (SELECT * FROM t FOR SHARE) s",
        "SELECT * FROM t WITH (UPDLOCK)",
    ];
    assert_all(&queries, |result| result == Err(SqlError::Locks));
}

#[test]
fn functions_that_act_are_refused_however_they_are_called() {
    let queries = [
        "SELECT pg_sleep(10)",
        "SELECT pg_catalog.\"set_config\"('a', 'b', false)",
        "SELECT 1 FROM t ORDER BY NEXTVAL /* */ ('s')",
        "SELECT * FROM dblink('h', 'q') AS t(a int)",
        "SELECT (SELECT lo_import('/x'))",
        "SELECT `load_file`('/x')",
        "SELECT 1 WHERE SLEEP (5)",
        "SELECT (5).pg_sleep",
        "SELECT ids.nextval FROM dual",
        "SELECT query_to_xml('delete from t', true, true, '')",
    ];
    assert_all(&queries, |result| result == Err(SqlError::SideEffect));
}

#[test]
fn text_with_two_readings_is_refused() {
    let queries = [
        r"SELECT 'a\', '; DROP TABLE t; --'",
        "SELECT 1 /*! ; DROP TABLE t */",
        "SELECT 1 /*M! , sleep(9) */",
        "SELECT 1 /* /* */ ; DROP TABLE t; -- */",
        "SELECT 1 # '\n; DROP TABLE t; -- '",
        "SELECT 1 // '\n; DROP TABLE t; -- '",
        "SELECT 1 --1, sleep(9)",
        "SELECT 1 -- a\r; DROP TABLE t",
        "SELECT $$'$$; DROP TABLE t; -- '",
        "SELECT $é$'$é$; DROP TABLE t; -- '",
        "SELECT q'[']' FROM t; DROP TABLE t; -- '",
        "SELECT a['] ; DROP TABLE t; -- ']",
        "SELECT '''a' , '''; DROP TABLE t; -- '",
        "SELECT `'`; DROP TABLE t; -- '",
        "SELECT $a(') ; DROP TABLE t; -- ')",
        r#"SELECT U&"pg_sl\0065ep"(9)"#,
        "SELECT 1eDELETE FROM t",
        "SELECT 1\0; DROP TABLE t",
    ];
    assert_all(&queries, |result| matches!(result, Err(SqlError::Ambiguous(_))));
}

#[test]
fn the_row_limit_is_that_of_the_outermost_query() {
    for (query, limit) in [
        ("SELECT * FROM t LIMIT 10 OFFSET 500", Some(10)),
        ("SELECT * FROM t LIMIT 5, 200", Some(200)),
        ("SELECT * FROM t OFFSET 3 ROWS FETCH FIRST 7 ROWS ONLY", Some(7)),
        ("SELECT TOP (3) * FROM t", Some(3)),
        ("(SELECT * FROM t LIMIT 4)", Some(4)),
        ("SELECT a FROM t UNION SELECT a FROM u LIMIT 9", Some(9)),
        ("SELECT * FROM t", None),
        ("SELECT * FROM t -- LIMIT 1", None),
        ("SELECT * FROM (SELECT * FROM t LIMIT 1) s, u", None),
        ("SELECT TOP 1 a FROM t UNION SELECT a FROM u", None),
        ("SELECT TOP 50 PERCENT * FROM t", None),
        ("SELECT * FROM t ORDER BY a FETCH FIRST 1 ROWS WITH TIES", None),
        ("SELECT * FROM t LIMIT 1 BY a", None),
        ("SELECT * FROM t LIMIT ALL", None),
        ("SELECT * FROM t LIMIT -1", None),
        ("SELECT * FROM t LIMIT 1 + 999", None),
        ("SELECT * FROM t LIMIT 1e9", None),
    ] {
        assert_eq!(row_limit(query), Ok(limit), "{query}");
    }
}

#[test]
fn long_chains_and_deep_nesting_do_not_overflow_the_stack() {
    for link in ["+1", " OR a", " UNION SELECT 1", "::int", "[1]"] {
        let chain = |links: usize| read_only(&format!("SELECT a{}", link.repeat(links)));
        assert_eq!(chain(MAX_LINKS / 2 - 2), Ok(()), "{link}");
        assert_eq!(chain(MAX_LINKS * 2), Err(SqlError::TooComplex), "{link}");
    }
    assert_eq!(read_only(&format!("SELECT 1{}", "+1".repeat(MAX_LINKS - 1))), Ok(()));
    for (start, link) in [
        ("", "EXPLAIN "),
        ("SELECT ", "INTERVAL "),
        ("SELECT a::", "ARRAY<"),
        ("SELECT a::int", "[]"),
        ("SELECT * FROM ", "t JOIN "),
        ("SELECT * FROM t MATCH_RECOGNIZE(PATTERN(", "("),
        ("SELECT * FROM t MATCH_RECOGNIZE(PATTERN(", "a|"),
        ("", "IF a THEN "),
    ] {
        for links in [MAX_JOINS - 1, 600, 990, 1990] {
            assert!(read_only(&format!("{start}{}(", link.repeat(links))).is_err(), "{link}");
        }
    }
    let nested = format!("SELECT {}1{}", "(".repeat(500), ")".repeat(500));
    assert_eq!(read_only(&nested), Err(SqlError::TooComplex));
    assert_eq!(read_only(&" ".repeat(MAX_BYTES + 1)), Err(SqlError::TooLong));
}

#[test]
fn a_long_list_of_values_is_ordinary() {
    assert_eq!(read_only(&format!("SELECT a FROM t WHERE b IN (1{})", ",2".repeat(9000))), Ok(()));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(12), ..Default::default() })]

    #[test]
    fn a_string_may_hold_anything_but_a_backslash(text in "[a-z][ -\\[\\]-~]{0,30}", rows: u32) {
        let query = format!("SELECT '{}' LIMIT {rows}", text.replace('\'', "''"));
        prop_assert_eq!(read_only(&query), Ok(()));
        prop_assert_eq!(row_limit(&query), Ok(Some(rows.into())));
    }

    #[test]
    fn no_noise_lets_a_write_on_its_own_line_pass(noise in r#"[-'"`\\/*#$\[\] a1]{0,8}"#) {
        let query = format!("SELECT 1 {noise}\n; DELETE FROM t");
        prop_assert!(read_only(&query).is_err());
    }
}
