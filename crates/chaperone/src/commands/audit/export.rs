//! `chaperone audit export`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;

use serde_json::Value;

use super::selection::Selection;
use crate::terminal::one_line;

const COLUMNS: &str = "seq,timestamp,kind,request_id,agent_id,session,user,key_id,address,\
    endpoint,method,effect,allowed,blocked_by,reason,params,approval_id,credential,findings,\
    status,result_bytes,tokens,cost_usd,action,by,why,hash";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    selection: Selection,
    #[arg(long, value_enum, default_value = "jsonl")]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// The lines as they are stored
    Jsonl,
    /// The main fields, with no cell that a spreadsheet would run
    Csv,
}

impl Args {
    pub fn run(self, folder: &Path) -> anyhow::Result<()> {
        let is_terminal = io::stdout().is_terminal();
        let mut out = BufWriter::new(io::stdout().lock());
        if self.format == Format::Csv {
            write!(out, "{COLUMNS}\r\n")?;
        }
        let damaged = self.selection.each(folder, |record, line| {
            Ok(match self.format {
                Format::Jsonl if is_terminal => writeln!(out, "{}", one_line(line)),
                Format::Jsonl => writeln!(out, "{line}"),
                Format::Csv => {
                    let cells = COLUMNS.split(',').map(|column| cell(record.get(column)));
                    write!(out, "{}\r\n", cells.collect::<Vec<_>>().join(","))
                }
            }?)
        })?;
        out.flush()?;
        damaged.refuse()
    }
}

/// A formula is marked as text, at the start and after a semicolon, where a spreadsheet in some
/// languages begins a new cell.
fn cell(value: Option<&Value>) -> String {
    let text = match value {
        None | Some(Value::Null) => return String::new(),
        Some(plain @ (Value::Bool(_) | Value::Number(_))) => return plain.to_string(),
        Some(Value::String(text)) => one_line(text),
        Some(nested) => one_line(&nested.to_string()),
    };
    let defused = text.split(';').map(|part| {
        let start = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{}", if is_formula { "'" } else { "" }, part.replace('"', "\"\""))
    });
    format!("\"{}\"", defused.collect::<Vec<_>>().join(";"))
}
