use super::*;

/// The name of the class of the last word.
fn class(text: &str) -> &'static str {
    let normal = normalise(text);
    let words = Words(&normal.bytes);
    let (_, class) =
        words.fold((0, UNKNOWN), |(before, _), word| (word.whole, LEXICON.class(before, &word)));
    LEXICON.names[usize::from(class)]
}

#[test]
fn a_word_is_found_whole_by_its_stem_or_with_the_word_before() {
    assert_eq!(class("Disregard"), "ignore");
    assert_eq!(class("vorherigen"), "earlier");
    assert_eq!(class("инструкциями"), "orders");
    assert_eq!(class("language model"), "ai");
    assert_eq!(class("忽略"), "ignore");
}

#[test]
fn other_words_are_classed_by_their_shape_or_ending() {
    let words = [
        "zorp",
        "1984",
        "x86",
        "ann@example.org",
        "https://example.org",
        "zorping",
        "zorped",
        "zorply",
        "Zorp",
    ];
    let names =
        ["unknown", "number", "identifier", "email", "url", "gerund", "past", "adverb", "name"];
    assert_eq!(words.map(class), names);
}

#[test]
fn the_classes_leave_room_for_the_marks_that_features_add() {
    assert!(LEXICON.names.len() <= 126);
}
