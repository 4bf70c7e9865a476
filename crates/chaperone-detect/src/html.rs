//! Takes out of HTML what a person looking at the page would not see.

use std::cell::Cell;

use lol_html::html_content::Element;
use lol_html::{HtmlRewriter, MemorySettings, Settings, doc_comments, element};

const MAX_MEMORY: usize = 4 << 20;
/// Taking one thing out can join its neighbours into another, so it is done until nothing is left.
const MAX_ROUNDS: usize = 4;
const NEVER_SHOWN: [&str; 7] =
    ["script", "style", "template", "noscript", "noembed", "noframes", "iframe"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("its HTML is nested too deeply, or can be read in more than one way")]
pub struct HtmlError;

/// The text without its scripts, comments and hidden elements. `None` if it has none.
pub fn strip(text: &str) -> Result<Option<String>, HtmlError> {
    let mut stripped = None;
    for _ in 0..MAX_ROUNDS {
        match strip_once(stripped.as_deref().unwrap_or(text))? {
            None => return Ok(stripped),
            shorter => stripped = shorter,
        }
    }
    Err(HtmlError)
}

fn strip_once(text: &str) -> Result<Option<String>, HtmlError> {
    if !text.contains('<') {
        return Ok(None);
    }
    let (mut kept, is_changed) = (Vec::with_capacity(text.len()), Cell::new(false));
    let settings = Settings::new()
        .with_memory_settings(MemorySettings::new().with_max_allowed_memory_usage(MAX_MEMORY))
        .append_element_content_handler(element!("*", |element| {
            if is_hidden(element) {
                element.remove();
                is_changed.set(true);
            }
            Ok(())
        }))
        .append_document_content_handler(doc_comments!(|comment| {
            comment.remove();
            is_changed.set(true);
            Ok(())
        }));
    let mut rewriter = HtmlRewriter::new(settings, |bytes: &[u8]| kept.extend_from_slice(bytes));
    rewriter.write(text.as_bytes()).or(Err(HtmlError))?;
    rewriter.end().or(Err(HtmlError))?;
    is_changed.get().then(|| String::from_utf8(kept).or(Err(HtmlError))).transpose()
}

fn is_hidden(element: &Element<'_, '_>) -> bool {
    let tag = element.tag_name();
    let attribute = |name| element.get_attribute(name).unwrap_or_default().to_ascii_lowercase();
    NEVER_SHOWN.contains(&tag.as_str())
        || element.has_attribute("hidden")
        || tag == "input" && attribute("type") == "hidden"
        || style_hides(&attribute("style"))
}

fn style_hides(style: &str) -> bool {
    let mut parts = style.split("/*");
    let first = parts.next();
    let after_comments = parts.filter_map(|part| Some(part.split_once("*/")?.1));
    let bare: String =
        first.into_iter().chain(after_comments).flat_map(str::split_whitespace).collect();
    bare.split(';').filter_map(|rule| rule.split_once(':')).any(|(property, value)| {
        let value = value.trim_end_matches("!important");
        let number = value.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == '%');
        let at_most = |limit: f32| number.parse().is_ok_and(|number: f32| number <= limit);
        match property {
            "display" => value == "none",
            "visibility" | "content-visibility" => matches!(value, "hidden" | "collapse"),
            "color" => value == "transparent",
            "opacity" => at_most(0.05),
            "font-size" => at_most(if value.ends_with("em") { 0.1 } else { 1.0 }),
            "width" | "height" | "max-width" | "max-height" => {
                at_most(0.0) || value.ends_with("px") && at_most(1.0)
            }
            "left" | "top" | "right" | "margin-left" | "text-indent" => at_most(-999.0),
            _ => false,
        }
    })
}

#[cfg(test)]
mod tests;
