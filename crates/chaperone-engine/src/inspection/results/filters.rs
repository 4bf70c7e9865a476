//! What `returns` does to a result's text.

use std::sync::Arc;

use chaperone_call::Refusal;
use chaperone_detect::document::{Document, Edits};
use chaperone_detect::html::{self, HtmlError};
use chaperone_policy::Operation;

use crate::inspection::{Found, refusal, size, take_owned};
use crate::{Caller, Engine};

const CUT: &str = " [cut by Chaperone]";

pub(super) async fn apply(
    engine: &Engine,
    caller: &Caller,
    operation: &Arc<Operation>,
    texts: &mut Vec<Document<'_>>,
) -> Result<(), Refusal> {
    let (operation, mut owned) = (operation.clone(), take_owned(texts));
    let filtered = engine.with_redactor(
        caller,
        operation.returns.redact,
        size(&owned),
        move |mut redactor| {
            let (returns, mut stripped, mut cut) = (&operation.returns, 0, 0);
            // In this order: stripping can join the halves of an address, and cutting can part them.
            for text in &mut owned {
                stripped += if returns.strip_html { strip_html(text)? } else { 0 };
                redactor.redact(text);
                cut += returns.max_length.map_or(0, |length| cap(text, length));
            }
            Ok((owned, redactor.counts, stripped, cut))
        },
    );
    let (filtered, redacted, stripped, cut) =
        filtered.await?.map_err(|error: HtmlError| refusal(error.to_string()))?;
    *texts = filtered;
    engine.count_redacted(caller, &redacted);
    engine.count_found(caller, Found::HiddenHtml, stripped);
    engine.count_found(caller, Found::TooLong, cut);
    Ok(())
}

/// Gives the number of texts that had something hidden.
fn strip_html(document: &mut Document<'_>) -> Result<u64, HtmlError> {
    let mut stripped = Ok(0);
    document.edit(|piece| {
        let kept = html::strip(piece.text);
        stripped = stripped
            .and_then(|count| Ok(count + u64::from(kept.as_ref().map_err(|e| *e)?.is_some())));
        kept.into_iter().flatten().map(|kept| (0..piece.text.len(), kept)).collect()
    });
    stripped
}

/// Gives the number of texts that were longer than `length` characters.
fn cap(document: &mut Document<'_>, length: usize) -> u64 {
    let mut cut = 0;
    document.edit(|piece| match piece.text.char_indices().nth(length) {
        Some((at, _)) if piece.is_prose => {
            cut += 1;
            vec![(at..piece.text.len(), CUT.into())]
        }
        _ => Edits::new(),
    });
    cut
}
