use super::*;

/// Each piece is found in the text after the one before. `##` marks one that continues a word.
fn joined<'t>(text: &'t str, pieces: &[(&str, &str)]) -> Vec<(&'t str, Kind)> {
    let mut end = 0;
    let tagged = pieces.iter().map(|(piece, label)| {
        let bare = piece.trim_start_matches('#');
        let start = end + text.get(end..).unwrap().find(bare).unwrap();
        end = start + bare.len();
        (Token { id: 0, span: start..end, starts_word: bare == *piece }, kind_of(label))
    });
    join(text, tagged)
        .into_iter()
        .map(|found| (text.get(found.span).unwrap(), found.kind))
        .collect()
}

#[test]
fn a_word_is_masked_whole_or_not_at_all() {
    let pieces = [("Zo", "B-PER"), ("##ë", "O"), ("Ng", "I-PER"), ("re", "O"), ("##ads", "B-LOC")];
    assert_eq!(joined("Zoë Ng reads", &pieces), [("Zoë Ng", Kind::Person)]);
}

#[test]
fn a_finding_ends_at_a_quote_a_line_break_or_another_kind() {
    let pieces =
        [("Al", "B-PER"), ("\"", "I-PER"), ("Bo", "I-PER"), ("Cy", "I-PER"), ("Ur", "B-LOC")];
    assert_eq!(
        joined("Al\"Bo\nCy Ur", &pieces),
        [("Al", Kind::Person), ("Bo", Kind::Person), ("Cy", Kind::Person), ("Ur", Kind::Location)]
    );
}
