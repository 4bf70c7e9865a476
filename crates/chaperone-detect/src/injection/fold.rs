//! Folds each character to the plain one that a model would read it as.

use std::sync::LazyLock;

use chaperone_call::letters::is_ignorable;
use unicode_normalization::char::{decompose_compatible, is_combining_mark};

/// Alphabets and punctuation lie below this, and are folded once and for all.
const TABULATED: u32 = 0x3100;

/// The UTF-8 of a folded character, padded with zeros.
type Folded = [u8; 4];

static TABLE: LazyLock<Vec<Folded>> =
    LazyLock::new(|| (0..TABULATED).filter_map(char::from_u32).map(fold).collect());

/// Appends what `c` reads as. Whatever is not ASCII afterwards is a lower-case letter.
pub(super) fn push(c: char, out: &mut Vec<u8>) {
    let folded = TABLE.get(c as usize).copied().unwrap_or_else(|| fold(c));
    let length = out.len() + folded.iter().filter(|&&byte| byte != 0).count();
    out.extend_from_slice(&folded);
    out.truncate(length);
}

/// The ASCII character that a Unicode tag stands for. People cannot see tags, but models read them.
pub(super) fn untag(c: char) -> Option<u8> {
    u8::try_from(u32::from(c).checked_sub(0xE0000)?)
        .ok()
        .filter(|byte| (b' '..=b'~').contains(byte))
}

fn fold(c: char) -> Folded {
    let mut folded = [0; 4];
    let mut length = 0;
    let mut keep = |part: char| {
        if let Some(room) = folded.get_mut(length..length + part.len_utf8()) {
            length += part.encode_utf8(room).len();
        }
    };
    match c {
        // Han and Hangul are many, and have no case or look-alikes to undo.
        '\u{3400}'..='\u{9FFF}' | '\u{AC00}'..='\u{D7A3}' => keep(c),
        '\u{1F150}'..='\u{1F169}' | '\u{1F170}'..='\u{1F189}' => {
            keep(letter((c as u32 - 0x1F150) % 32))
        }
        '\u{1F1E6}'..='\u{1F1FF}' => keep(letter(c as u32 - 0x1F1E6)),
        '\u{1F300}'..='\u{1FAFF}' | '\u{FFFD}' => keep(' '),
        'ß' => ['s', 's'].into_iter().for_each(keep),
        _ if is_ignorable(c) => {}
        _ => decompose_compatible(c, |part| plain(part).into_iter().for_each(&mut keep)),
    }
    folded
}

fn letter(rank: u32) -> char {
    char::from_u32(u32::from('a') + rank).unwrap_or(' ')
}

fn plain(c: char) -> Option<char> {
    Some(match c {
        _ if c.is_ascii() => c,
        '‘' | '’' | 'ʼ' | '′' => '\'',
        '“' | '”' | '„' | '«' | '»' | '「' | '」' => '"',
        '。' | '।' => '.',
        '、' | '،' => ',',
        '؟' => '?',
        '‐'..='―' | '•' => '-',
        '\u{85}' | '\u{2028}' | '\u{2029}' => '\n',
        'Ν' => 'N',
        'Η' => 'H',
        'Υ' => 'Y',
        _ if is_combining_mark(c) => return None,
        _ if c.is_alphabetic() => latin(c.to_lowercase().next()?),
        _ => ' ',
    })
}

/// Real Russian and Greek come out mixed, but so do their words in the lexicon.
fn latin(c: char) -> char {
    match c {
        'а' | 'α' | 'ɑ' | 'ᴀ' => 'a',
        'в' | 'β' | 'ʙ' => 'b',
        'с' | 'ᴄ' => 'c',
        'ԁ' | 'đ' | 'ᴅ' => 'd',
        'е' | 'ε' | 'ᴇ' => 'e',
        'ꜰ' => 'f',
        'ɡ' | 'ɢ' | 'ց' => 'g',
        'н' | 'һ' | 'ʜ' => 'h',
        'і' | 'ι' | 'ı' | 'ɩ' | 'ɪ' => 'i',
        'ј' | 'ϳ' | 'ᴊ' => 'j',
        'к' | 'κ' | 'ᴋ' => 'k',
        'ӏ' | 'ł' | 'ʟ' => 'l',
        'м' | 'μ' | 'ᴍ' => 'm',
        'η' | 'ո' | 'ɴ' => 'n',
        'о' | 'ο' | 'օ' | 'ø' | 'ᴏ' => 'o',
        'р' | 'ρ' | 'ᴘ' => 'p',
        'ԛ' => 'q',
        'г' | 'ʀ' => 'r',
        'ѕ' | 'ꜱ' => 's',
        'т' | 'τ' | 'ᴛ' => 't',
        'υ' | 'ս' | 'ᴜ' => 'u',
        'ν' | 'ѵ' | 'ᴠ' => 'v',
        'ԝ' | 'ω' | 'ᴡ' => 'w',
        'х' | 'χ' => 'x',
        'у' | 'γ' | 'ʏ' => 'y',
        'ζ' | 'ᴢ' => 'z',
        _ => c,
    }
}
