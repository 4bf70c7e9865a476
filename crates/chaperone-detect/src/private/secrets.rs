//! Secrets that show what they are: keys in a vendor's format, private keys, JWTs and credentials
//! in URLs and headers. Those that only a field's name gives away are found in `fields`.

use std::sync::LazyLock;

use regex::bytes::Regex;

use super::{Found, Kind, pattern, starts_word};

/// Each of these secrets has a run of this length without a space, if only `-----BEGIN`.
const MIN_BYTES: usize = 10;
/// No vendor's key and no JWT is shorter.
const MIN_KEY_BYTES: usize = 18;

static KEY: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?: AKIA | ASIA | ABIA | ACCA ) [A-Z\d]{16}                       # AWS
        | sk- [\w-]{20,}                                                    # OpenAI, Anthropic
        | [sr]k_(?:live|test)_ \w{10,} | whsec_ [\w+/=]{20,}                # Stripe
        | gh[pousr]_ \w{30,} | github_pat_ \w{22,} | glpat- [\w-]{20,}
        | xox[abeprs]- [\w-]{10,} | xapp-\d- [\w-]{10,}                     # Slack
        | hooks\.slack\.com/services/ [\w/]{20,}
        | AIza [\w-]{30,} | ya29\. [\w-]{20,} | GOCSPX- [\w-]{20,}          # Google
        | SG\. [\w-]{16,} \. [\w-]{16,} | SK [a-f\d]{32}                    # SendGrid, Twilio
        | (?: hf | npm | gsk | r8 | ntn | lin_api | do[opr]_v1 | shp(?:at|ss|ca) ) _ [a-zA-Z\d]{30,}
        | (?: xai | pplx ) - [a-zA-Z\d]{30,} | pypi-AgE [\w-]{30,} | dckr_pat_ [\w-]{20,}
        | hv[sb]\. [\w-]{24,} | dapi [a-f\d]{32} | AGE-SECRET-KEY-1 [A-Z\d]{30,}
        | sq0(?:atp|csp)- [\w-]{22,} | key- [a-f\d]{32} | ATATT3 [\w=-]{30,}  # Square, Mailgun, Atlassian
        | glsa_ \w{32,} | PMAK- [a-f\d-]{50,} | sntry[su]_ [\w+/=]{30,}     # Grafana, Postman, Sentry
        | discord\.com/api/webhooks/ [\w/-]{40,}
        | \$2[aby]\$ \d\d \$ [\w./]{53}                                     # a password's bcrypt hash
        ",
    )
});
/// Signed or encrypted. Among the keys, its long failures would be searched again and again.
static JWT: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"eyJ [\w-]{8,} \. [\w-]* \. [\w-]* (?: \. [\w-]+ \. [\w-]+ )?"));
static KEY_BEGINS: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"-----BEGIN [A-Z\d\ ]* PRIVATE\ KEY [A-Z\ ]* -----"));
/// A private key that is cut short has no last line.
static KEY_BODY: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"^ (?: [\w\s+/=\\:,.()] | -\w )* -----END [A-Z\d\ ]* -----
        | ^ (?: (?: \s | \\[nr] )* [a-zA-Z\d+/=]{16,} )*",
    )
});
static SCHEME: LazyLock<Regex> =
    LazyLock::new(|| pattern(r":// | [Bb]earer \ | Basic \ | :\ basic \ "));
static URL_USER: LazyLock<Regex> = LazyLock::new(|| pattern(r#"^ [^\s:/"]* : [^\s/"]+ @"#));
static TOKEN: LazyLock<Regex> = LazyLock::new(|| pattern(r"^ [\w.~+/-]{12,} =*"));

pub(super) fn find(text: &[u8], found: &mut Found) {
    if first_run(text, MIN_BYTES, |byte| byte != b' ').is_none() {
        return;
    }
    find_keys(text, found);
    for first_line in KEY_BEGINS.find_iter(text) {
        let body = text.get(first_line.end()..).and_then(|rest| KEY_BODY.find(rest));
        let end = first_line.end() + body.map_or(0, |body| body.len());
        found.add(Kind::Secret, first_line.start()..end);
    }
    for scheme in SCHEME.find_iter(text) {
        let rest = text.get(scheme.end()..).unwrap_or_default();
        let secret = match scheme.as_bytes() {
            b"://" => url_password(rest),
            _ => TOKEN.find(rest).filter(|token| !is_worded(token.as_bytes())).map(|t| t.range()),
        };
        if let Some(secret) = secret {
            found.add(Kind::Secret, scheme.end() + secret.start..scheme.end() + secret.end);
        }
    }
}

/// So many formats are slow to search for, so only the few long words are searched.
fn find_keys(text: &[u8], found: &mut Found) {
    let belongs = |byte: u8| {
        byte.is_ascii_alphanumeric()
            || matches!(byte, b'_' | b'-' | b'.' | b'/' | b'+' | b'=' | b'$')
    };
    let mut from = 0;
    while let Some(skipped) =
        text.get(from..).and_then(|rest| first_run(rest, MIN_KEY_BYTES, belongs))
    {
        let start = from + skipped;
        let rest = text.get(start..).unwrap_or_default();
        let word = rest.split(|byte| !belongs(*byte)).next().unwrap_or(rest);
        for key in KEY.find_iter(word).chain(JWT.find_iter(word)) {
            // "sk-learn-style-estimators" has the form, but not the randomness.
            let worded = key.as_bytes().starts_with(b"sk-") && is_worded(key.as_bytes());
            if starts_word(text, start + key.start()) && !worded {
                found.add(Kind::Secret, start + key.start()..start + key.end());
            }
        }
        from = start + word.len();
    }
}

/// Where `length` bytes in a row first belong. It looks at few of the bytes.
fn first_run(text: &[u8], length: usize, belongs: impl Fn(u8) -> bool) -> Option<usize> {
    let mut start = 0;
    while let Some(other) =
        text.get(start..start + length)?.iter().rposition(|byte| !belongs(*byte))
    {
        start += other + 1;
    }
    Some(start)
}

fn url_password(after_scheme: &[u8]) -> Option<std::ops::Range<usize>> {
    let user = URL_USER.find(after_scheme)?.as_bytes();
    Some(user.iter().position(|byte| *byte == b':')? + 1..user.len() - 1)
}

/// Short words joined by marks, with no digit and no capital inside.
fn is_worded(token: &[u8]) -> bool {
    token
        .split(|byte| b"-_./".contains(byte))
        .all(|word| word.len() < 20 && word.iter().skip(1).all(u8::is_ascii_lowercase))
}
