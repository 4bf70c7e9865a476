//! Values that their label gives away, in JSON, YAML, XML, forms, headers, URLs and settings:
//! `"last_name": "Ng"`, `City: Ely`, `DB_PASSWORD=hunter2`.

use std::ops::Range;
use std::sync::LazyLock;

use foldhash::HashMap;
use memchr::memchr3_iter;
use regex::bytes::Regex;

use super::{Found, Kind, pattern};

/// How much of a label is read, from its end.
const LABEL_BYTES: usize = 24;
/// Of a name, a place, or a password without quotes.
const MAX_BYTES: usize = 160;

#[derive(Clone, Copy, PartialEq)]
enum Label {
    Password,
    Token,
    /// A few digits.
    Pin,
    Cookies,
    /// A token that only marks a page, and that an agent must send back.
    Cursor,
    Name,
    Place,
    /// Also the label of things that are no place, such as a ticket's state.
    Region,
}

/// How labels end, in small letters and without separators.
const LABELS: [(Label, &str); 8] = [
    (Label::Password, "password passwd passphrase passcode pwd dbpass dbpassword"),
    (
        Label::Token,
        "secret token authtoken csrftoken apikey accesskey secretkey privatekey accountkey authkey credential \
         credentials session jsessionid sessionid sessid sessionkey connectsid signature sig pass keybase \
         appkey clientkey encryptionkey licensekey masterkey signingkey subscriptionkey",
    ),
    (Label::Pin, "pin cvv cvc securitycode"),
    (Label::Cookies, "cookie"),
    (Label::Cursor, "pagetoken nexttoken continuationtoken"),
    (
        Label::Name,
        "firstname lastname fullname givenname familyname middlename maidenname surname forename \
         customername holdername cardholder patientname passengername employeename contactname",
    ),
    (
        Label::Place,
        "address address1 address2 addressline1 addressline2 street city town hometown birthplace \
         placeofbirth zip zipcode postcode postalcode province county",
    ),
    (Label::Region, "state country"),
];

static ENDINGS: LazyLock<HashMap<&[u8], Label>> = LazyLock::new(|| {
    let endings = |(label, words): (Label, &'static str)| {
        words.split(' ').map(move |word| (word.as_bytes(), label))
    };
    LABELS.into_iter().flat_map(endings).collect()
});
/// A label in a sentence or on a command line.
static SPOKEN: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?: [Pp]ass(?:word|phrase|code) | (?:API|api) [\ -] [Kk]ey | [Tt]oken ) (?: \ is :? | , )? \ ",
    )
});
/// What stands in for a secret, or names one in code.
static STAND_IN: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"^ (?: \$\{ | \$[A-Z_]+$ | \{\{ | <.*>$ | [*xX.]+$ | REDACTED | (?i: your[_-] | (?:null|none|true|false|string|str)$ ) )",
    )
});

pub(super) fn find(text: &str, found: &mut Found) {
    let bytes = text.as_bytes();
    let mut done = 0;
    for sign in memchr3_iter(b':', b'=', b'>', bytes) {
        let Some((before, after)) = bytes.split_at_checked(sign) else { break };
        let is_tag = after.starts_with(b">");
        // The signs of `'pwd' => 'x'` and `pwd := "x"`.
        let width = if matches!(after, [b'=', b'>', ..] | [b':', b'=', ..]) { 2 } else { 1 };
        if sign >= done
            && (!is_tag || opens_element(before))
            && let Some(label) = label(before)
            && found.wants(&[label.kind()])
            && let Some(value) = if is_tag {
                Value::element(text, sign + 1)
            } else {
                Value::read(text, sign + width, label)
            }
        {
            done = value.span.end;
            value.report(label, found);
        }
    }
    if found.wants(&[Kind::Secret]) {
        for lead in SPOKEN.find_iter(bytes) {
            let is_token = lead.as_bytes().get(1..5) == Some(b"oken");
            let is_told =
                !is_token && matches!(lead.as_bytes(), [.., b'i', b's', b' '] | [.., b':', b' ']);
            let fits = |value: &Value| {
                is_told && (value.quoted || !is_word(value.text))
                    || is_jumble(value.text) && (!is_token || value.text.len() >= 16)
            };
            if let Some(value) = Value::read(text, lead.end(), Label::Password).filter(fits) {
                value.report(Label::Password, found);
            }
        }
    }
}

/// Whether the text ends like `<ns:City`.
fn opens_element(before: &[u8]) -> bool {
    let in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"_-:".contains(byte);
    before.iter().rev().take(2 * LABEL_BYTES).find(|byte| !in_name(byte)) == Some(&b'<')
}

/// Reads the label that the text ends in.
fn label(before: &[u8]) -> Option<Label> {
    let near = before.iter().rev().take(LABEL_BYTES).skip_while(|byte| b"\"'\\* ".contains(byte));
    let in_label =
        |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.' | b' ');
    let mut backwards = near.take_while(in_label).peekable();
    let (mut letters, mut start) = ([0; LABEL_BYTES], LABEL_BYTES);
    let mut label = None;
    while let Some(byte) = backwards.next() {
        if !byte.is_ascii_alphanumeric() {
            continue;
        }
        start -= 1;
        *letters.get_mut(start)? = byte.to_ascii_lowercase();
        // "capacity" is no city, but billingCity is, and PHPSESSID is a sessid.
        let inside = backwards.peek().is_some_and(|previous| previous.is_ascii_alphabetic());
        if !inside || byte.is_ascii_uppercase() {
            label = ENDINGS.get(letters.get(start..)?).copied().or(label);
        }
    }
    label
}

impl Label {
    fn kind(self) -> Kind {
        match self {
            Self::Password | Self::Token | Self::Pin | Self::Cookies | Self::Cursor => Kind::Secret,
            Self::Name => Kind::Person,
            Self::Place | Self::Region => Kind::Location,
        }
    }
}

struct Value<'a> {
    text: &'a str,
    span: Range<usize>,
    quoted: bool,
    /// A variable, a type or a call in source code.
    code: bool,
}

impl<'a> Value<'a> {
    /// Reads to the closing quote. Without quotes, a secret is one word and the rest are a clause.
    fn read(text: &'a str, from: usize, label: Label) -> Option<Self> {
        let rest = text.get(from..)?;
        let rest = rest.strip_prefix("** ").unwrap_or(rest).trim_start_matches([' ', '\t']);
        let opened = rest.strip_prefix('\\').unwrap_or(rest);
        let quote = opened.chars().next().filter(|c| "\"'`".contains(*c));
        let start = text.len() - quote.map_or(rest.len(), |_| opened.len() - 1);
        let (rest, stops) = match (quote, label) {
            (Some('"'), _) => (opened.get(1..)?, "\"\n"),
            (Some('`'), _) => (opened.get(1..)?, "`\n"),
            (Some(_), _) => (opened.get(1..)?, "'\n"),
            (None, Label::Cookies) => (rest, "\r\n\\'\""),
            (None, Label::Password) => {
                (rest.get(..rest.floor_char_boundary(MAX_BYTES))?, " \t\r\n\\\"'`")
            }
            (None, Label::Token | Label::Pin) => (rest, " \t\r\n\\\"'`,;&"),
            (None, _) => (rest, "\r\n\\\",;&|:=<({["),
        };
        let length = rest.bytes().position(|byte| stops.as_bytes().contains(&byte));
        let value = rest.get(..length.unwrap_or(rest.len()))?.trim_end_matches(['\\', ' ']);
        let called = value.ends_with("):") || rest.get(value.len()..)?.starts_with(['(', '[']);
        let value = if quote.is_some() { value } else { bare(value, label) };

        let quoted = quote.is_some();
        let code = !quoted && (called || value.contains(['(', '[', '{']) || is_identifier(value));
        Some(Self { text: value, span: start..start + value.len(), quoted, code })
    }

    /// The text of an XML element that has no other inside.
    fn element(text: &'a str, from: usize) -> Option<Self> {
        let (value, end) = text.get(from..)?.split_once('<')?;
        let span = from..from + value.len();
        end.starts_with('/').then_some(Self { text: value, span, quoted: true, code: false })
    }

    fn report(self, label: Label, found: &mut Found) {
        let Self { text, code, .. } = self;
        let random = || text.contains(|c: char| c.is_ascii_digit()) || text.len() >= 24;
        let worded = text.len() <= MAX_BYTES && !text.contains(['@', '_', ':', '/']);
        let fits = match label {
            Label::Cookies => return self.report_cookies(found),
            Label::Cursor => false,
            Label::Password => text.len() >= 4 && !code && !text.starts_with(['/', '=']),
            Label::Token => text.len() >= 8 && !code && !text.contains(' ') && random(),
            Label::Pin => {
                (3..=8).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
            }
            Label::Name => worded && text.starts_with(char::is_alphabetic) && !code,
            Label::Place => worded && is_place(text) && !code,
            Label::Region => (2..=3).contains(&text.len()) && is_upper(text),
        };
        if fits && !STAND_IN.is_match(text.as_bytes()) {
            found.add(label.kind(), self.span);
        }
    }

    /// Masks each value that is long enough to be a session's, and keeps the cookie's attributes.
    fn report_cookies(self, found: &mut Found) {
        let mut at = self.span.start;
        for cookie in self.text.split(';') {
            if let Some((name, value)) = cookie.split_once('=') {
                let value = value.split(' ').next().unwrap_or(value);
                let attribute = ["domain", "path", "expires", "max-age", "samesite"];
                if value.len() >= 6
                    && !attribute.iter().any(|a| name.trim().eq_ignore_ascii_case(a))
                {
                    found.add(Kind::Secret, at + name.len() + 1..at + name.len() + 1 + value.len());
                }
            }
            at += cookie.len() + 1;
        }
    }
}

/// A value without quotes, less the sentence that goes on after it.
fn bare(value: &str, label: Label) -> &str {
    if label.kind() == Kind::Secret {
        // A password may hold these marks, unless another setting follows them.
        let own = value
            .split_once('=')
            .filter(|_| label == Label::Password)
            .and_then(|(head, _)| head.rsplit_once([',', ';', '&']));
        return own.map_or(value, |(own, _)| own).trim_end_matches(['.', ',', ';', ')', '}']);
    }
    let is_part = |word: &&str| word.starts_with(|c: char| c.is_uppercase() || c.is_ascii_digit());
    let mut length = 0;
    for word in value.split_inclusive(' ').take_while(is_part) {
        length += word.len();
        if word.len() > 4 && word.ends_with(". ") {
            break;
        }
    }
    value.get(..length).unwrap_or(value).trim_end_matches([' ', '.'])
}

/// Not the address of a machine or a wallet.
fn is_place(text: &str) -> bool {
    let short_code = text.len() <= 10 && text.contains(|c: char| c.is_ascii_digit());
    let word = !text.contains(|c: char| c.is_ascii_digit());
    text.contains(' ') || (short_code || word) && !text.contains('.') && !text.starts_with("0x")
}

fn is_word(text: &str) -> bool {
    text.trim_end_matches(['!', '?']).bytes().all(|byte| byte.is_ascii_lowercase())
}

/// Letters with digits or with capitals here and there, which no sentence would go on with.
fn is_jumble(text: &str) -> bool {
    let bytes = text.as_bytes();
    let is_hump = |pair: &&[u8]| matches!(pair, [b'a'..=b'z', b'A'..=b'Z']);
    let mixed =
        bytes.iter().any(u8::is_ascii_digit) || bytes.windows(2).filter(is_hump).count() > 1;
    mixed && bytes.len() >= 7 && bytes.iter().any(u8::is_ascii_alphabetic) && !text.contains("://")
}

fn is_upper(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_uppercase())
}

/// `self.password`, `db_password` or `password`: a variable that holds the secret.
fn is_identifier(text: &str) -> bool {
    let named = text.contains(['.', '_']) || text.eq_ignore_ascii_case("password");
    named && text.bytes().all(|byte| byte.is_ascii_alphabetic() || b"._".contains(&byte))
}
