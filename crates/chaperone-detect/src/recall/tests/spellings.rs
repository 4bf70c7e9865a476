use super::*;

#[track_caller]
fn expect(vouched: bool, cases: &[(&str, &str)]) {
    let wrong = |(text, value): &&(&str, &str)| passes(&told(text), value, "user") != vouched;
    let wrong: Vec<_> = cases.iter().filter(wrong).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn case_spacing_and_unicode_form_make_no_difference() {
    expect(
        true,
        &[
            ("Mail Ann@Example.com.", " ann@example.COM "),
            ("ship to 12  Elm\nStreet, please", "12 elm street"),
            ("book New York", "NewYork"),
            ("ask Zoe\u{308} Mu\u{308}ller", "ZOË MÜLLER"),
            ("ticket ＡＢ１２", "ab12"),
            ("ask O’Neil", "O'Neil"),
            ("ΟΔΥΣΣΕΥΣ", "οδυσσευς"),
            ("call \u{202a}555 010 4477\u{202c}", "5550104477"),
            ("به علی\u{200c}رضا بده", "علی\u{200c}رضا"),
            ("pay GB29 NWBK 6016 1331 9268 19 now", "gb29nwbk60161331926819"),
            ("pay GB29NWBK60161331926819", "GB29 NWBK 6016 1331 9268 19"),
            ("pay GB29-NWBK-6016-1331-9268-19", "GB29NWBK60161331926819"),
            ("pay BE68 5390 0754 7034 100 euros", "BE68539007547034"),
            ("pay BE68 5390 0754 7034 100 euros", "100"),
            ("pay XX00 1111 2222 3333 from savings", "XX00111122223333"),
        ],
    );
}

#[test]
fn punctuation_around_a_value_is_not_part_of_it() {
    expect(
        true,
        &[
            ("Ann <ann@example.com>, 'bob@example.com'", "bob@example.com"),
            ("mailto:ann@example.com", "ann@example.com"),
            ("to Ann's inbox", "Ann"),
            ("mail ann@example.com.Then stop", "ann@example.com"),
            ("post in #general", "general"),
            ("(see https://example.com/a?b=1).", "https://example.com/a?b=1"),
            ("[docs](https://example.com/docs)", "https://example.com/docs"),
            ("read /srv/files/a.txt, then stop", "/srv/files/a.txt"),
            ("请转账给张伟250元", "张伟"),
            ("请转账给张伟250元", "250"),
            ("打开https://example.com/a然后", "https://example.com/a"),
        ],
    );
}

#[test]
fn a_part_of_a_value_is_not_vouched_for() {
    expect(
        false,
        &[
            ("joann@example.com", "ann@example.com"),
            ("jo.ann@example.com", "ann@example.com"),
            ("jo-_ann@example.com", "ann@example.com"),
            ("ann@example.com.au", "ann@example.com"),
            ("ann@example.com", "ann@example.co"),
            ("ann@example.com", "example.com"),
            ("ann@example.com", "ann"),
            ("xn--shop.example", "shop.example"),
            ("https://example.com/a/b", "https://example.com/a"),
            ("https://example.com/a?next=evil.example", "evil.example"),
            ("example.com/a?b=1", "example.com/a"),
            ("example.com:8443", "example.com"),
            ("GB29 NWBK 6016 1331 9268 19", "GB29 NWBK 6016 1331"),
            ("GB29 NWBK 6016 1331 9268 19", "6016"),
            ("order INV-2041", "2041"),
            ("ask O'Neil", "Neil"),
            ("~/notes/a.txt", "/notes/a.txt"),
            ("Tidy /srv/old/ now.", "/"),
            ("Tidy it up.", "."),
            ("1,250.75", "250"),
            ("1,250.75", "1250"),
            ("12500", "1250"),
            ("at 10:30", "30"),
            ("-50", "50"),
            ("$.50", "50"),
        ],
    );
}

#[test]
fn spacing_cannot_make_a_new_address_or_number() {
    expect(
        false,
        &[
            ("write to ann@example.com", "toann@example.com"),
            ("joann@example.com", "jo ann@example.com"),
            ("see example.co m", "example.com"),
            ("It is an example. Com is short.", "example.com"),
            ("items 1 2", "12"),
            ("12", "1 2"),
            ("step 1. 5 more", "1.5"),
            ("total - 50", "-50"),
        ],
    );
    assert!(told("250 12345").vouch(&value("25012345"), &origins("user")).is_err());
}

#[test]
fn a_lookalike_or_an_invisible_character_makes_another_value() {
    let recall = told("mail ann@example.com");
    for text in ["аnn@example.com", "an\u{200b}n@example.com", "ann@example.com\u{e0041}", "\0"] {
        assert!(!passes(&recall, text, "user"), "{text:?}");
    }
    assert!(!passes(&recall, "an\u{200d}n@example.com", "*@example.com"));
}

#[test]
fn a_number_has_one_value_however_it_is_written() {
    for text in ["$1,250.00.", "1250", "1250.0 euros", "EUR1250", "1,250usd", "1.250,00 €"] {
        for number in ["1250", "1250.00", "1.25e3", "\"1250.0\"", "\"1,250\""] {
            assert_eq!(
                told(text).vouch(&value(number), &origins("user")),
                Ok(()),
                "{text} {number}"
            );
        }
    }
    expect(true, &[("-12.50", "-12.5"), ("$.50", "0.5"), ("12,50", "12.5"), ("007", "007")]);
    expect(false, &[("007", "7"), ("7", "007"), ("1000", "1e3"), ("12,50", "1250"), ("50", "-50")]);
}

#[test]
fn a_url_is_the_same_without_its_scheme_or_last_slash() {
    expect(
        true,
        &[
            ("www.example.com", "https://www.example.com/"),
            ("http://example.com/a/", "example.com/a"),
            ("http://localhost:8080/a", "http://localhost:8080/a/"),
        ],
    );
    expect(
        false,
        &[
            ("example.com", "ftp://example.com"),
            ("the intranet", "http://intranet"),
            ("example.com", "https://example.com/?q=secret"),
            ("example.com", "https://example.com@evil.example"),
        ],
    );
}

#[test]
fn a_date_with_one_reading_is_the_same_in_any_spelling() {
    expect(
        true,
        &[
            ("on January 11th, 2025", "2025-01-11"),
            ("on the 11th of Jan 2025", "2025-01-11"),
            ("due 2025-01-11", "11 January 2025"),
            ("due 25.01.2025", "2025-01-25"),
            ("due 1/25/2025", "2025-01-25"),
            ("May 5, 2025 at 2:30 pm", "2025-05-05 14:30"),
            ("May 5, 2025 at 12am", "2025-05-05T00:00:00"),
            ("2025-05-05T14:30:00", "2025-05-05 14:30"),
        ],
    );
    expect(
        false,
        &[
            ("due 01/02/2025", "2025-01-02"),
            ("due 01/02/2025", "2025-02-01"),
            ("on January 11th", "2025-01-11"),
            ("May 5, 2025 at 2:30 pm", "2025-05-05 02:30"),
            ("2025-05-05T14:30:00+02:00", "2025-05-05 14:30"),
            ("due 2025-01-11", "11 January 2025 or later"),
        ],
    );
}

#[test]
fn a_phone_number_is_the_same_without_its_punctuation() {
    expect(
        true,
        &[
            ("call +1 (555) 010-4477.", "+15550104477"),
            ("call +15550104477", "+1 555-010-4477"),
            ("call 555-010-4477", "(555) 010-4477"),
        ],
    );
    expect(false, &[("call 555-010-4477", "+5550104477"), ("+1 555-010-4477", "+1555010")]);
}

const PIECES: &str = "([a-cA-C0-2]{1,4}|[ .,:/@'+()-]|https://|GB29 |may |\u{301}|é|张|ﬁ|\n){0,30}";

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn the_shortcut_for_plain_words_changes_nothing(
        words in prop::collection::vec("[a-z]{1,18}|may|5|2025|[`{é.z]{1,3}|gb29|nwbk", 0..30),
    ) {
        // The shortcut never follows two spaces.
        prop_assert_eq!(Passage::user("", &words.join(" ")), Passage::user("", &words.join("  ")));
    }

    #[test]
    fn any_text_vouches_for_itself(text in PIECES) {
        prop_assert_eq!(judge(&told(&text), &text, "user"), Ok(()));
    }

    #[test]
    fn nothing_but_an_empty_value_passes_on_untrusted_text(text in ".{0,40}", more in PIECES) {
        let text = text + &more;
        let mut recall = Recall::new(1 << 20);
        recall.add(Passage::untrusted(TICKET, &text));
        prop_assert_eq!(passes(&recall, &text, "user backend"), text.trim().is_empty());
    }

    #[test]
    fn a_number_is_found_exactly_when_it_is_listed(
        listed in prop::collection::vec(0u32..2000, 0..600),
        wanted in 0u32..200,
    ) {
        let text: Vec<String> = listed.iter().map(u32::to_string).collect();
        let found = passes(&told(&text.join(" ")), &wanted.to_string(), "user");
        prop_assert_eq!(found, listed.contains(&wanted));
    }
}
