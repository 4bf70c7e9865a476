//! The bytes of an answer as text, and edited text as bytes again.

use std::borrow::Cow;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Charset {
    Utf8,
    Utf8WithMark,
    Utf16Le,
    Utf16Be,
    /// Stands for any other that extends ASCII, since each byte comes back as it was.
    Latin1,
}

impl Charset {
    /// `None` for what is not text.
    pub fn read(bytes: &[u8]) -> Option<(Self, Cow<'_, str>)> {
        let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
            let units: Vec<_> = rest.as_chunks().0.iter().copied().map(unit).collect();
            String::from_utf16_lossy(&units).into()
        };
        let (charset, text) = match bytes {
            [0xFF, 0xFE, rest @ ..] => (Self::Utf16Le, utf16(rest, u16::from_le_bytes)),
            [0xFE, 0xFF, rest @ ..] => (Self::Utf16Be, utf16(rest, u16::from_be_bytes)),
            // Before a picture is copied as if it were Latin-1.
            _ if memchr::memchr(0, bytes).is_some() => return None,
            _ => match str::from_utf8(bytes).map(|text| (text.strip_prefix('\u{feff}'), text)) {
                Ok((Some(text), _)) => (Self::Utf8WithMark, text.into()),
                Ok((None, text)) => (Self::Utf8, text.into()),
                Err(_) => {
                    (Self::Latin1, bytes.iter().copied().map(char::from).collect::<Cow<'_, str>>())
                }
            },
        };
        // Binary formats have these, and so has UTF-16 without its mark.
        (!text.contains('\0')).then_some((charset, text))
    }

    pub fn write(self, text: &str) -> Vec<u8> {
        let utf16 = || [0xFEFF].into_iter().chain(text.encode_utf16());
        match self {
            Self::Utf8 => text.into(),
            Self::Utf8WithMark => ["\u{feff}", text].concat().into(),
            Self::Utf16Le => utf16().flat_map(u16::to_le_bytes).collect(),
            Self::Utf16Be => utf16().flat_map(u16::to_be_bytes).collect(),
            Self::Latin1 => text.chars().map(|c| u8::try_from(c).unwrap_or(b'?')).collect(),
        }
    }
}

#[cfg(test)]
mod tests;
