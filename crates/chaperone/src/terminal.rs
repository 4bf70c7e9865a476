//! All that the commands print goes through here, because some of it was written by an agent.

use std::io::{self, IsTerminal, Read, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A longer cell pushes the rest of its own row along, and leaves the other rows alone.
const MAX_PADDING: usize = 40;
const MAX_INPUT_BYTES: u64 = 32 << 10;

/// The number is the terminal's code for it.
#[derive(Clone, Copy)]
pub enum Style {
    Plain = 0,
    Bold = 1,
    Faint = 2,
    Red = 31,
    Green = 32,
    Yellow = 33,
}

/// Writes a result to standard output.
pub fn print(text: &str) -> io::Result<()> {
    writeln!(io::stdout(), "{}", lines(text))
}

/// Writes one line to standard output, in colour if that is a terminal.
pub fn print_styled(parts: &[(Style, &str)]) -> io::Result<()> {
    let in_colour = takes_colour(&io::stdout());
    let paint = |&(style, text): &(Style, &str)| match in_colour {
        true => format!("\x1b[{}m{}\x1b[0m", style as u8, one_line(text)),
        false => one_line(text),
    };
    writeln!(io::stdout(), "{}", parts.iter().map(paint).collect::<String>())
}

pub fn takes_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty())
}

/// Writes a remark to standard error, where a script does not take it for the result.
pub fn note(text: &str) {
    _ = writeln!(io::stderr(), "{}", lines(text));
}

/// Shows on standard error, if that is a terminal, that long work goes on. Dropping it clears it.
pub fn progress(what: &'static str) -> ProgressBar {
    let bar = ProgressBar::new_spinner().with_prefix(what).with_finish(ProgressFinish::AndClear);
    if let Ok(style) = ProgressStyle::with_template("{spinner} {prefix} {msg} [{elapsed}]") {
        bar.set_style(style);
    }
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    bar
}

/// Reads what must not be an argument, because other users and the shell's history see those.
pub fn read(what: &str) -> anyhow::Result<String> {
    let (stdin, mut text) = (io::stdin(), String::new());
    if stdin.is_terminal() {
        note(&format!(
            "Paste the {what} and press Enter. It will show; a pipe keeps it off the screen."
        ));
        stdin.read_line(&mut text)?;
    } else {
        stdin.take(MAX_INPUT_BYTES).read_to_string(&mut text)?;
    }
    anyhow::ensure!(!text.trim().is_empty(), "expected the {what} on standard input");
    Ok(text.trim().into())
}

fn lines(text: &str) -> String {
    text.split('\n').map(one_line).collect::<Vec<_>>().join("\n")
}

/// Spells out whatever could move the cursor, reorder text or hide in it. The escapes are JSON's,
/// so compact JSON keeps its meaning.
pub fn one_line(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if is_hidden(character) {
            let mut units = [0; 2];
            shown.extend(character.encode_utf16(&mut units).iter().map(|u| format!("\\u{u:04x}")));
        } else {
            shown.push(character);
        }
    }
    shown
}

/// Control characters, line separators, annotation marks, and all that is drawn as nothing.
pub fn is_hidden(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{2028}' | '\u{2029}' | '\u{fff9}'..='\u{fffb}')
        || chaperone_call::letters::is_ignorable(character)
}

/// Columns, each as wide as its longest cell. No cell can start a row of its own.
pub fn table<const N: usize>(head: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows = rows.map(|row| row.map(|cell| one_line(&cell)));
    let rows: Vec<_> = std::iter::once(head.map(String::from)).chain(rows).collect();
    let mut widths = [0; N];
    for row in &rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().clamp(*width, MAX_PADDING);
        }
    }
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// `1 agent`, `2 agents`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests;
