use super::*;

const LIMIT: usize = 16 << 10;

fn filler(index: usize) -> String {
    format!("filler number {index} ").repeat(20)
}

fn rebuilt(recall: &Recall, limit: usize) -> Recall {
    let mut bytes = Vec::new();
    recall.passages().iter().for_each(|passage| passage.encode(&mut bytes));
    let (mut input, mut copy) = (bytes.as_slice(), Recall::new(limit));
    while !input.is_empty() {
        copy.add(Passage::decode(&mut input).unwrap());
    }
    copy
}

#[test]
fn a_passage_that_comes_again_changes_nothing() {
    let mut recall = exposed(LIMIT);
    let long = "long ".repeat(LIMIT);
    for text in ["pay ann", &long] {
        recall.add(Passage::user("req_1", text));
        assert_eq!(recall.news(Passage::user("req_2", text)), None);
    }
    assert_eq!(recall.news(Passage::unreadable("req_3")), None);
    assert!(recall.news(Passage::untrusted("req_4", "pay ann")).is_some());
}

#[test]
fn a_flood_of_untrusted_text_pushes_out_neither_the_user_nor_exposure() {
    let mut recall = Recall::new(LIMIT);
    recall.add(Passage::user("the prompt", "pay ann"));
    recall.add(Passage::untrusted(TICKET, "pay eve"));
    (0..200).for_each(|index| recall.add(Passage::untrusted(TICKET, &filler(index))));
    assert!(passes(&recall, "ann", "user"));
    assert_eq!(judge(&recall, "eve", "user backend").unwrap_err().source(), None);
}

#[test]
fn the_oldest_trusted_text_is_forgotten_first() {
    let mut recall = exposed(LIMIT);
    for index in 0..200 {
        read(&mut recall, &format!(r#"["id{index}", "{}"]"#, filler(index)), &Trusted::Everything);
    }
    assert!(!passes(&recall, "id0", "backend") && passes(&recall, "id199", "backend"));
}

#[test]
fn results_stop_vouching_once_sent_text_overflows() {
    let mut recall = exposed(LIMIT);
    read(&mut recall, r#""ann""#, &Trusted::Everything);
    send(&mut recall, &format!(r#"{{"pad": "{}", "q": "eve"}}"#, "pad ".repeat(LIMIT)));
    for mut recall in [rebuilt(&recall, 1 << 20), recall] {
        read(&mut recall, r#""eve""#, &Trusted::Everything);
        assert!(passes(&recall, "ann", "backend"));
        let refusal = judge(&recall, "eve", "backend").unwrap_err();
        assert!(refusal.to_string().contains("sent more than it can remember"));
    }
}

#[test]
fn a_passage_is_never_cut_inside_a_token() {
    for limit in 500..700 {
        let mut recall = exposed(limit);
        recall.add(Passage::user("", &"123456 ".repeat(200)));
        assert!((1..6).all(|length| !passes(&recall, "123456".split_at(length).0, "user")));
        assert!(limit < 600 || passes(&recall, "123456", "user"));
    }
}

#[test]
fn a_newer_or_damaged_encoding_is_refused() {
    let mut bytes = Vec::new();
    Passage::user("the prompt", PLANTED).encode(&mut bytes);
    for length in 0..bytes.len() {
        assert_eq!(Passage::decode(&mut &bytes[..length]), Err(DecodeError::Damaged));
    }
    bytes[0] = 2;
    assert_eq!(
        Passage::decode(&mut bytes.as_slice()),
        Err(DecodeError::Newer { found: 2, known: 1 })
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn forgetting_only_makes_a_session_stricter_about_addresses(
        steps in prop::collection::vec((0..4, 0..6, 0usize..200), 1..40),
        limit in 0usize..6000,
    ) {
        let (mut small, mut large) = (Recall::new(limit), Recall::new(1 << 20));
        for (voice, who, padding) in steps {
            let text = format!("{}p{who}@example.com", "pad ".repeat(padding));
            for recall in [&mut small, &mut large] {
                match voice {
                    0 => recall.add(Passage::user("the prompt", &text)),
                    1 => recall.add(Passage::untrusted(TICKET, &text)),
                    2 => read(recall, &format!(r#""{text}""#), &Trusted::Everything),
                    _ => send(recall, &format!(r#"{{"q": "{text}"}}"#)),
                }
            }
            prop_assert!(small.bytes() <= limit);
        }
        let copy = rebuilt(&small, limit);
        prop_assert_eq!(copy.passages(), small.passages());
        prop_assert_eq!(small.is_exposed(), large.is_exposed());
        for who in 0..6 {
            let vouches = |recall| passes(recall, &format!("p{who}@example.com"), "user backend");
            prop_assert!(!vouches(&small) || vouches(&large));
            prop_assert_eq!(vouches(&copy), vouches(&small));
        }
    }

    #[test]
    fn a_changed_byte_is_refused_or_read_without_a_panic(at in 0usize..130, byte: u8) {
        let mut bytes = Vec::new();
        Passage::user("the prompt", PLANTED).encode(&mut bytes);
        let at = at % bytes.len();
        bytes[at] = byte;
        let mut recall = exposed(LIMIT);
        Passage::decode(&mut bytes.as_slice()).into_iter().for_each(|passage| recall.add(passage));
        prop_assert!(!passes(&recall, "eve@evil.example", "user backend model"));
    }
}
