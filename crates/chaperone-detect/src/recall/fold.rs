//! One spelling for each character: NFKC, lower case, and nothing invisible.

use unicode_normalization::UnicodeNormalization;

#[derive(Default)]
pub(super) struct Folded {
    pub text: String,
    /// It held invisible characters that no script needs there. They fold away here, but a backend
    /// would keep them.
    pub disguised: bool,
}

impl Folded {
    pub fn new(text: &str) -> Self {
        let mut folded = Self::default();
        folded.replace(text);
        folded
    }

    /// Folds another text into the same buffer.
    pub fn replace(&mut self, mut rest: &str) {
        self.text.clear();
        self.disguised = false;
        // Without an early exit this is vectorised, and most text ends here.
        if rest.bytes().fold(true, |plain, byte| plain & is_plain(byte)) {
            self.text.push_str(rest);
            rest = "";
        }
        while !rest.is_empty() {
            let plain = rest.bytes().take_while(|&byte| is_plain(byte)).count();
            // The last plain character may compose with a mark that follows it.
            let (head, tail) = rest.split_at(plain.saturating_sub(1));
            self.text.push_str(head);
            let odd = tail.bytes().skip(1).take_while(|&byte| !is_plain(byte)).count();
            let (run, tail) = tail.split_at(1 + odd);
            self.push_normalised(run);
            rest = tail;
        }
        self.text.make_ascii_lowercase();
    }

    fn push_normalised(&mut self, run: &str) {
        let mut previous = ' ';
        let visible = run.chars().filter(|&c| {
            let invisible = is_invisible(c);
            let shapes_a_script = is_shaping(c) && !previous.is_ascii();
            self.disguised |= invisible && !shapes_a_script;
            previous = if invisible { previous } else { c };
            !invisible
        });
        self.text.extend(visible.nfkc().flat_map(char::to_lowercase).map(|c| match c {
            '\u{2018}' | '\u{2019}' | '\u{2bc}' => '\'',
            '\u{201c}' | '\u{201d}' => '"',
            '\u{2010}' | '\u{2212}' => '-',
            '。' => '.',
            'ς' => 'σ',
            c if c.is_whitespace() => ' ',
            c => c,
        }));
    }
}

fn is_plain(byte: u8) -> bool {
    matches!(byte, b' '..=b'~' | b'\n' | b'\r' | b'\t')
}

/// Control characters and Unicode's default-ignorable code points.
fn is_invisible(c: char) -> bool {
    (c.is_control() && !c.is_whitespace()) || chaperone_call::letters::is_ignorable(c)
}

/// The joiners and selectors that Persian, Indic scripts and emoji are written with.
fn is_shaping(c: char) -> bool {
    matches!(c, '\u{200c}' | '\u{200d}' | '\u{fe0e}' | '\u{fe0f}')
}
