//! What the name of an operation or a field suggests. A guess only ever makes the policy stricter.

use chaperone_call::FieldPath;

const ACTIONS: &str = "accept add approve archive buy cancel charge clear confirm create delete \
    deploy destroy disable drop edit enable exec execute grant insert install invite kill login \
    logout merge modify move pay publish purge push refund register reject remove rename reset \
    restart revoke run save send set start stop submit subscribe transfer trigger unsubscribe \
    update upload wipe write";
const READS: &str = "check count describe download fetch find get head is list lookup query read \
    retrieve search show view";
const RECIPIENTS: &str = "to cc bcc recipient receiver destination email mail phone channel";
const ACCOUNTS: &str = "account iban payee beneficiary wallet customer card routing";
const URLS: &str = "url uri link href webhook callback endpoint host hostname domain";
/// These say only what form the value has: `account_id` is an account.
const SUFFIXES: &str = "id sid no number address name list";

/// A field whose value says where something goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    Recipient,
    Account,
    Url,
}

impl Destination {
    pub fn of(path: &str, format: Option<&str>) -> Option<Self> {
        let path: FieldPath = path.parse().ok()?;
        let words: Vec<_> = path.names().flat_map(words).collect();
        let head = words.iter().rfind(|word| !is_among(word, SUFFIXES))?;
        match format.unwrap_or_default() {
            "date" | "date-time" | "binary" => None,
            "email" | "idn-email" => Some(Self::Recipient),
            "uri" | "url" | "iri" | "hostname" => Some(Self::Url),
            _ if is_among(head, RECIPIENTS) => Some(Self::Recipient),
            _ if is_among(head, ACCOUNTS) => Some(Self::Account),
            _ => is_among(head, URLS).then_some(Self::Url),
        }
    }

    pub fn noun(self) -> &'static str {
        match self {
            Self::Recipient => "a recipient",
            Self::Account => "an account",
            Self::Url => "a URL",
        }
    }
}

/// Whether a name has a verb that changes something: first, after a joint as in `get_or_create`,
/// or last as in `auth_revoke`. In `get_refund` that last word is a noun.
pub fn names_an_action(name: &str) -> bool {
    let words = words(name);
    let has = |list: &str, word: &String| list.split(' ').any(|own| own == word);
    let joined = words.windows(2).filter_map(|pair| match pair {
        [joint, verb] if joint == "and" || joint == "or" => Some(verb),
        _ => None,
    });
    let last = words.last().filter(|_| !words.iter().any(|word| has(READS, word)));
    words.first().into_iter().chain(joined).chain(last).any(|verb| has(ACTIONS, verb))
}

/// An upstream's name from a title or a host: the first word that tells it from others.
pub fn upstream_name(text: &str) -> Option<String> {
    const BLAND: &str = "the api apis www rest swagger openapi mcp server localhost function \
        gateway com org net io internal local fastapi";
    let words = text.split(|c: char| !c.is_ascii_alphanumeric()).map(str::to_ascii_lowercase);
    words
        .filter(|word| (2..=24).contains(&word.len()) && word.starts_with(char::is_alphabetic))
        .find(|word| !BLAND.split(' ').any(|bland| bland == word))
}

fn is_among(word: &str, list: &str) -> bool {
    list.split(' ').any(|own| own == word || word.strip_suffix('s') == Some(own))
}

/// `StatusCallback`, `status_callback` and `status-callback` have the same two.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut after_lower) = (String::new(), false);
    for letter in name.chars() {
        if after_lower && letter.is_uppercase() {
            spaced.push(' ');
        }
        after_lower = letter.is_lowercase();
        spaced.push(if letter.is_alphanumeric() { letter.to_ascii_lowercase() } else { ' ' });
    }
    spaced.split_whitespace().map(Into::into).collect()
}

#[cfg(test)]
mod tests;
