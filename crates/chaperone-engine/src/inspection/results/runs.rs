//! The text that a stream spells out a little at a time, in the same field of event after event.

use chaperone_detect::document::Document;

const MAX_FIELDS: usize = 32;
const MAX_NAME_BYTES: usize = 64;
/// About a long sentence.
const KEPT_BYTES: usize = 300;

#[derive(Default)]
pub(super) struct Runs(Vec<Run>);

struct Run {
    field: String,
    text: String,
    has_grown: bool,
}

impl Runs {
    /// The runs that these texts add to, each with the end of what came before.
    pub fn continued_by(&mut self, texts: &[Document<'_>]) -> Vec<Document<'static>> {
        for text in texts {
            text.visit(|piece| {
                if piece.is_prose && piece.name.len() <= MAX_NAME_BYTES {
                    self.add(piece.name, piece.text);
                }
            });
        }
        self.0.iter_mut().filter_map(Run::take_news).map(Document::text).collect()
    }

    fn add(&mut self, field: &str, text: &str) {
        if let Some(run) = self.0.iter_mut().find(|run| run.field == field) {
            run.text += text;
            run.has_grown = true;
        } else if self.0.len() < MAX_FIELDS {
            self.0.push(Run { field: field.into(), text: text.into(), has_grown: false });
        }
    }
}

impl Run {
    /// Ids and keywords have no spaces, and are not worth reading again.
    fn take_news(&mut self) -> Option<String> {
        let start = self.text.ceil_char_boundary(self.text.len().saturating_sub(KEPT_BYTES));
        let kept = self.text.get(start..).unwrap_or_default().to_owned();
        let all = std::mem::replace(&mut self.text, kept);
        (std::mem::take(&mut self.has_grown) && all.contains(' ')).then_some(all)
    }
}
