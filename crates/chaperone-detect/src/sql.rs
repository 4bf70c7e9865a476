//! The `sql: read_only` and `max_rows` guards, which judge the parsed statement.
//!
//! The proxy does not know which database stands behind a call. So it first refuses text that two
//! databases would cut into different tokens, and then accepts the grammar of any common one.

mod effects;
mod spelling;

use sqlparser::ast::{Expr, LimitClause, Query, SetExpr, Statement, TopQuantity, Value};
use sqlparser::dialect::{Dialect, GenericDialect, MsSqlDialect, MySqlDialect, PostgreSqlDialect};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, Tokenizer};

const MAX_BYTES: usize = 64 * 1024;
/// A chain such as `1+1+1` parses in a loop but is dropped by recursion, one frame for each link.
const MAX_LINKS: usize = 2000;
/// The parser's own limit on recursion misses joins, and the brackets and bars of row patterns.
const MAX_JOINS: usize = 32;
const MAX_DEPTH: usize = 32;
/// Enough for those limits, whatever thread calls. Without optimisation the parser's frames are huge.
const STACK_BYTES: usize = if cfg!(debug_assertions) { 32 << 20 } else { 1 << 20 };

/// Completes the sentence "query ...". It never quotes the query, which may hold personal data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SqlError {
    #[error("is longer than 64 KiB")]
    TooLong,
    #[error("is too deeply nested or has too many parts")]
    TooComplex,
    #[error("has {0}, which databases read in different ways")]
    Ambiguous(&'static str),
    #[error("is not SQL that can be parsed")]
    Invalid,
    #[error("is not exactly one statement")]
    NotOneStatement,
    #[error("is not a read-only statement")]
    Writes,
    #[error("takes locks")]
    Locks,
    #[error("calls a function that has side effects")]
    SideEffect,
}

/// Passes one statement that only reads.
pub fn read_only(query: &str) -> Result<(), SqlError> {
    stacker::maybe_grow(STACK_BYTES, STACK_BYTES, || {
        let (statement, tokens) = parse(query)?;
        effects::in_statement(&statement)?;
        effects::in_tokens(&tokens)
    })
}

/// The most rows that the statement can return, if its outermost query says so with a literal.
pub fn row_limit(query: &str) -> Result<Option<u64>, SqlError> {
    stacker::maybe_grow(STACK_BYTES, STACK_BYTES, || match parse(query)?.0 {
        Statement::Query(query) => Ok(limit_of(&query)),
        _ => Ok(None),
    })
}

fn parse(query: &str) -> Result<(Statement, Vec<Token>), SqlError> {
    if query.len() > MAX_BYTES {
        return Err(SqlError::TooLong);
    }
    spelling::check(query)?;
    let dialects: [&dyn Dialect; 4] =
        [&GenericDialect {}, &PostgreSqlDialect {}, &MySqlDialect {}, &MsSqlDialect {}];
    dialects
        .into_iter()
        .map(|dialect| parse_as(dialect, query))
        .find(|parsed| !matches!(parsed, Err(SqlError::Invalid)))
        .unwrap_or(Err(SqlError::Invalid))
}

fn parse_as(dialect: &dyn Dialect, query: &str) -> Result<(Statement, Vec<Token>), SqlError> {
    let mut tokens = Tokenizer::new(dialect, query).tokenize().map_err(|_| SqlError::Invalid)?;
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    if too_complex(&tokens) {
        return Err(SqlError::TooComplex);
    }
    if tokens.iter().rev().skip(1).any(|token| *token == Token::SemiColon) {
        return Err(SqlError::NotOneStatement);
    }
    let mut parser =
        Parser::new(dialect).with_recursion_limit(MAX_DEPTH).with_tokens(tokens.clone());
    let statement = parser.parse_statement().map_err(|error| match error {
        ParserError::RecursionLimitExceeded => SqlError::TooComplex,
        _ => SqlError::Invalid,
    })?;
    match parser.next_token().token {
        Token::EOF | Token::SemiColon => Ok((statement, tokens)),
        _ => Err(SqlError::Invalid),
    }
}

fn too_complex(tokens: &[Token]) -> bool {
    let (mut links, mut joins, mut depth) = (0, 0, 0usize);
    tokens.iter().any(|token| {
        match token {
            // A long list of literals is flat, and ordinary.
            Token::Comma | Token::Number(..) | Token::SingleQuotedString(_) => return false,
            Token::LParen => depth += 1,
            Token::RParen => depth = depth.saturating_sub(1),
            Token::Pipe => joins += 1,
            Token::Word(word) if matches!(word.keyword, Keyword::JOIN | Keyword::STRAIGHT_JOIN) => {
                joins += 1
            }
            _ => {}
        }
        links += 1;
        links > MAX_LINKS || joins > MAX_JOINS || depth > MAX_DEPTH
    })
}

fn limit_of(query: &Query) -> Option<u64> {
    if !query.pipe_operators.is_empty() {
        return None;
    }
    match (&query.limit_clause, &query.fetch) {
        (None | Some(LimitClause::LimitOffset { limit: None, .. }), Some(fetch)) => {
            let rows = fetch.quantity.as_ref().map_or(Some(1), literal);
            rows.filter(|_| !fetch.percent && !fetch.with_ties)
        }
        (Some(_), Some(_)) => None,
        // ClickHouse's LIMIT 5 BY x is five rows for each x.
        (Some(LimitClause::LimitOffset { limit: Some(limit), limit_by, .. }), None) => {
            literal(limit).filter(|_| limit_by.is_empty())
        }
        (Some(LimitClause::OffsetCommaLimit { limit, .. }), None) => literal(limit),
        (_, None) => limit_of_body(&query.body),
    }
}

fn limit_of_body(body: &SetExpr) -> Option<u64> {
    match body {
        SetExpr::Query(inner) => limit_of(inner),
        SetExpr::Select(select) => {
            let top = select.top.as_ref().filter(|top| !top.percent && !top.with_ties)?;
            match top.quantity.as_ref()? {
                TopQuantity::Constant(rows) => Some(*rows),
                TopQuantity::Expr(rows) => literal(rows),
            }
        }
        _ => None,
    }
}

fn literal(expr: &Expr) -> Option<u64> {
    match expr {
        Expr::Value(value) => match &value.value {
            Value::Number(digits, _) => digits.parse().ok(),
            _ => None,
        },
        _ => None,
    }
}

#[cfg(test)]
mod tests;
