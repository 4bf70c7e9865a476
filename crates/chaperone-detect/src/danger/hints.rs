//! The one pass that ordinary text pays for: which rules could match at all.
//!
//! Every attack holds a pair of bytes that prose seldom does. Each kind of pair has a bit, set in
//! one table for its first bytes and in another for its second, so a byte costs two look-ups.

/// The kinds of pair that a text holds.
#[derive(Clone, Copy)]
pub(super) struct Hints(u16);

const SEPARATOR: u16 = 1;
const AMPERSAND: u16 = 1 << 1;
const NEW_LINE: u16 = 1 << 2;
const FLAG: u16 = 1 << 3;
const DOLLAR: u16 = 1 << 4;
const APOSTROPHE: u16 = 1 << 5;
const OPERATOR: u16 = 1 << 6;
const CALL: u16 = 1 << 7;
const SUBQUERY: u16 = 1 << 8;
const COMMENT: u16 = 1 << 9;
const DOTS: u16 = 1 << 10;
const SLASH: u16 = 1 << 11;
const ESCAPE: u16 = 1 << 12;
const NUL: u16 = 1 << 13;
const UNDERSCORES: u16 = 1 << 14;
const UNION: u16 = 1 << 15;

enum Bytes {
    Only(&'static [u8]),
    AllBut(&'static [u8]),
}
use Bytes::{AllBut, Only};

const ANY: Bytes = AllBut(b"");
const LETTER: Bytes = Only(b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_");

const PAIRS: [(u16, Bytes, Bytes); 16] = [
    (SEPARATOR, Only(b";|"), ANY),
    (AMPERSAND, Only(b"&`"), ANY),
    (NEW_LINE, Only(b"\r\n"), Only(b"abcdefghijklmnopqrstuvwxyz/. \t")),
    (FLAG, Only(b" \t"), Only(b"-")),
    (DOLLAR, Only(b"$"), AllBut(b"0123456789 ")),
    // Not the apostrophes of it's, don't, I'm, I'd, we're, I've and I'll.
    (APOSTROPHE, Only(b"'"), AllBut(b"stmdrvl")),
    (OPERATOR, Only(b"\"=<>"), ANY),
    (CALL, LETTER, Only(b"(")),
    (SUBQUERY, Only(b"("), Only(b"sScC ")),
    (COMMENT, Only(b"/"), Only(b"*")),
    // The bytes above ASCII are those of overlong and full-width dots.
    (DOTS, Only(b".\xC0\xBC"), Only(b".\xAE\x8E")),
    (SLASH, Only(b"/\\"), LETTER),
    (ESCAPE, Only(b"%"), Only(b"0234567cCeEuU")),
    (NUL, Only(b"\0"), ANY),
    (UNDERSCORES, Only(b"_"), Only(b"_")),
    (UNION, Only(b"U"), Only(b"N")),
];

static TABLES: [[u16; 256]; 2] = tables();

impl Hints {
    pub const SHELL: Self = Self(SEPARATOR | AMPERSAND | NEW_LINE | FLAG | DOLLAR | SLASH);
    pub const SQL: Self =
        Self(SEPARATOR | APOSTROPHE | OPERATOR | CALL | SUBQUERY | COMMENT | UNION);
    pub const NOSQL: Self = Self(SEPARATOR | AMPERSAND | DOLLAR | SLASH | UNDERSCORES);
    pub const PATH: Self = Self(DOTS | SLASH | ESCAPE | NUL);
    pub const SEPARATED: Self = Self(SEPARATOR);
    pub const COMMENTED: Self = Self(COMMENT);
    pub const ENCODED: Self = Self(ESCAPE);

    pub fn of(text: &[u8]) -> Self {
        let [firsts, seconds] = &TABLES;
        let bits = |table: &[u16; 256], byte: u8| table.get(usize::from(byte)).map_or(0, |b| *b);
        let (mut found, mut open) = (0, 0);
        for &byte in text {
            found |= open & bits(seconds, byte);
            open = bits(firsts, byte);
        }
        Self(found | (open & bits(seconds, b' ')))
    }

    pub fn has(self, any: Self) -> bool {
        self.0 & any.0 != 0
    }
}

#[expect(clippy::indexing_slicing, reason = "runs while compiling")]
const fn tables() -> [[u16; 256]; 2] {
    let mut tables = [[0; 256]; 2];
    let mut pair = 0;
    while pair < PAIRS.len() {
        let (bit, first, second) = &PAIRS[pair];
        mark(&mut tables[0], *bit, first);
        mark(&mut tables[1], *bit, second);
        pair += 1;
    }
    tables
}

#[expect(clippy::indexing_slicing, reason = "runs while compiling")]
const fn mark(table: &mut [u16; 256], bit: u16, bytes: &Bytes) {
    let (Only(listed) | AllBut(listed)) = bytes;
    let mut at = 0;
    while matches!(bytes, AllBut(_)) && at < table.len() {
        table[at] |= bit;
        at += 1;
    }
    at = 0;
    while at < listed.len() {
        table[listed[at] as usize] ^= bit;
        at += 1;
    }
}
