use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn all() -> Kinds {
    Kind::ALL.into_iter().collect()
}

/// The text with each finding between « and ».
fn marked(text: &str, kinds: Kinds) -> String {
    let mut marked = text.to_owned();
    for Finding { span, .. } in find(text, kinds).into_iter().rev() {
        marked.insert(span.end, '»');
        marked.insert(span.start, '«');
    }
    marked
}

/// Each case is a text in which « and » stand around exactly what must be found.
fn assert_marks(kinds: &[Kind], cases: &[&str]) {
    let kinds = kinds.iter().copied().collect();
    let results = cases.iter().map(|case| (case, marked(&case.replace(['«', '»'], ""), kinds)));
    let wrong: Vec<_> = results.filter(|(case, got)| *case != got).map(|(_, got)| got).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

const EMAILS: &[&str] = &[
    "Write to «jo.o'neil+news@mail.example.co.uk».",
    "<«zoë@bücher.example»>, '«a@b.io»'",
    r#"{"to": "Hi\n«jo@example.com»"}"#,
    "/find?mail=«jo%40example.com»&page=2",
    "«jo [at] example [dot] com», «jo(at)example.com», «jo&#64;example.com», «nguyễn@example.vn»",
    "logo@2x.png, react@18.2.0, @handle, postgres://app:pw@db.example.com",
];

const CARDS: &[&str] = &[
    "Pay with «4111 1111 1111 1111» 12/29",
    "«5555-5555-5555-4444», «378282246310005» and «3056 930902 5904»",
    "my card is «501800000009»",
    "4111 1111 1111 1112 fails the checksum",
    "card number «1234 5678 9012 3456», but the card paid for 1234 5678 9012 3456",
    "Visa-«4111111111111111», account «4111111111111111», «501800000009»",
    "The card was charged at 1748503543012",
    r#"{"order_id": 4111111111111111, "pi": 3.4111111111111111}"#,
];

const SSNS: &[&str] = &[
    "It is «219-09-9999».",
    "SSN: «219099999», social security number «219 09 9999»",
    "Employee ID: «219-09-9999», SSN-«219-09-9999», «219–09–9999», national id «756.1234.5678.97»",
    "219099999, 000-12-3456, part no. 219-09-9999, 1-219-09-9999",
];

const PHONES: &[&str] = &[
    "«(212) 555-0142», «212.555.0142» or «1-800-555-0199 ext. 12»",
    "«+44 20 7946 0958» and «+4930901820» and «+41 (0)44 668 18 00»",
    "Ring «020 7946 0958» (or «01.99.00.12.34»)",
    r#"{"phoneNumber": "«2125550142»"}"#,
    r#"{"phone": "«2125550142»", "created": 1748503543}"#,
    "Call me on «555 0142»",
    "«713/555-0142», «030/12345678», «+49 (0)30 / 1234 5678», «138 0013 8000» or «07700900123»",
    "Please call «2125550142» about item 4579334072",
    "It sold 612 345 678 of 2125550142 on 03/14/2026, and 100/2500000 came back",
    "/users/«212-555-0142» but not /phones/2125550142",
    "Call on 2026-03-14 10:30 or 14.03.2026, from 192.168.100.200, about 1234.5678",
    "Order number 123-456-7890 cost $1 250 000 in 2019-2024",
];

const ACCOUNTS: &[&str] = &[
    "Send it to «DE89 3704 0044 0532 0130 00» by noon, or «GB82WEST12345698765432».",
    "DE89 3704 0044 0532 0130 01",
    "Passport no. «X1234567», and her passport is «123456789»",
    "Ticket X1234567; my passport expires in 2031",
];

const PEOPLE: &[&str] = &[
    "Please ask «Maria Gonzalez» and «Will Smith» about «John»'s refund.",
    "Dr. «Oyelaran» met «Ludwig van Beethoven» and «J. K. Rowling».",
    "my name is «tendai moyo» and I need help",
    "«Thandeka Mabuza» wrote it, and «Anne-Marie O'Brien» agreed.",
    r#"{"first_name": "«Rain»", "name": "Water Bottle", "user_id": "john_smith_12"}"#,
    "Will you mark the bill in May? Open Visual Studio Code and Google Drive.",
    "We spoke with «Odalys» about «Brakus»'s claim, and sent it to «Bill».",
    "Thank you, «Odalys». President «Venables» agreed.",
    "<FirstName>«Rain»</FirstName><Plan>Rain</Plan>",
    "A discount for Contoso customers, with Kubernetes, from May",
    "She lives at 4 Jackson Street.",
    "Welche Routen sind mit der Bahn möglich, Frau «Okonjo»?",
];

const PLACES: &[&str] = &[
    "Ship it to «221B Baker Street, London NW1 6XE» before noon.",
    "Jo Doe\n«1600 Maple Ave, Apt 4\nSpringfield, IL 62704»\nPhone: none",
    "at «Lindenstraße 12, 10969 Berlin» or «12 rue de Rivoli, Paris»",
    "I moved to «Zwolle» from «New Zealand», via «San Luis».",
    r#"{"city": "«Ely»", "state": "«NV»", "zip": "«89301»", "capacity": "Large"}"#,
    r#"{"state": "open", "ip_address": "10.0.0.1"}"#,
    "My zip code is «89301», not postcode «SW1A 1AA».",
    "«9 Kuhn Cove» is in «South Kimberly», past «Brakusville» and «Orange County».",
    "Post it to «M5V 3L9» or the «U.K». branch. Location: «Overijssel»",
    "New Zendesk ticket: the 2024 Climate Summit needs an M2 8GB",
    "def ship(address: Optional[str]):",
    "It is written in Python, in English, in March. We ate turkey on a 2 hour drive.",
];

#[test]
fn email_addresses_are_found_whole() {
    assert_marks(&[Kind::Email], EMAILS);
}

#[test]
fn a_card_needs_its_checksum_and_is_never_a_timestamp() {
    assert_marks(&[Kind::CreditCard], CARDS);
}

#[test]
fn nine_bare_digits_are_an_ssn_only_when_called_one() {
    assert_marks(&[Kind::Ssn], SSNS);
}

#[test]
fn phone_numbers_are_told_from_dates_addresses_and_amounts() {
    assert_marks(&[Kind::Phone], PHONES);
}

#[test]
fn an_iban_needs_its_checksum_and_a_passport_its_word() {
    assert_marks(&[Kind::Iban, Kind::Passport], ACCOUNTS);
}

#[test]
fn names_are_found_by_list_shape_and_place_in_the_sentence() {
    assert_marks(&[Kind::Person], PEOPLE);
}

#[test]
fn addresses_and_places_are_found_whole() {
    assert_marks(&[Kind::Location], PLACES);
}

#[test]
fn keys_are_found_by_their_format() {
    // Put together here, so that no scanner takes this file for a leak.
    let random = "a1B2c3D4e5F6g7H8i9J0k1L2m3N4o5P6q7R8";
    for prefix in [
        "sk-proj-",
        "sk-ant-api03-",
        "ghp_",
        "xoxb-",
        "AIza",
        "sk_live_",
        "hf_",
        "glpat-",
        "sq0atp-",
        "glsa_",
    ] {
        assert_marks(&[Kind::Secret], &[&format!("use «{prefix}{random}», please")]);
    }
    let aws = format!("«AKIA{}»", "A2B3C4D5E6F7G2H3");
    let jwt = format!("«eyJ{random}.eyJ{random}.{random}»");
    assert_marks(
        &[Kind::Secret],
        &[&aws, &jwt, "task-a1B2c3D4e5F6g7H8i9J0, sk-learn-style-estimators"],
    );
}

fn private_key(line_break: &str) -> String {
    let body = format!("{}{line_break}", "Ab1+".repeat(16)).repeat(100);
    format!("-----BEGIN RSA {0}-----{line_break}{body}-----END RSA {0}-----", "PRIVATE KEY")
}

#[test]
fn a_private_key_is_one_finding_even_when_cut_short() {
    let [plain, escaped] =
        ["\n", "\\n"].map(|line_break| format!("key: «{}» ok", private_key(line_break)));
    let cut = format!(
        "«{}»\nand so on",
        private_key("\n").lines().take(3).collect::<Vec<_>>().join("\n")
    );
    assert_marks(&[Kind::Secret], &[&plain, &escaped, &cut]);
}

const SECRETS: &[&str] = &[
    "postgres://app:«p@ss-w0rd»@db.internal:5432/app and https://example.com:8080/a@b",
    "Authorization: Bearer «0a1b2c3d4e5f6a7b»\nSet-Cookie: sid=«9f8e7d6c5b4a»; Path=/account",
    r#"DB_PASSWORD=«hunter2» {"clientSecret": "«9f8e7d6c5b4a»", "password": "«open sesame»"}"#,
    "/login?password=«hunter2»&user=jo, Server=db;Pwd=«a&b,c1»;Port=5",
    "My password is «Tr0ub4dor&3». The password is wrong.",
    "<password>«open sesame»</password>text, 'pwd' => '«hunter2»', CVV: «123», SIGNING_KEY=«9f8e7d6c»",
    "mysql --password «s3cr3tpw» --token «9f8e7d6c5b4a3f2e»",
    r#"Send a password reset for the token ERC721x. <input type="password">Required</input>"#,
    "password = read_password()\napi_key: ${API_KEY}\nmax_token: 4096\nBasic understanding",
    r#"{"next_page_token": "9f8e7d6c5b4a", "commit": "3f2a9c1d8e7b6a5f4c3d2e1f0a9b8c7d6e5f4a3b"}"#,
];

#[test]
fn credentials_are_found_by_where_they_stand() {
    assert_marks(&[Kind::Secret], SECRETS);
}

#[test]
fn each_finding_has_its_own_kind_and_only_those_asked_for_are_found() {
    let text = "Ann Lee, ann@example.com, 212-555-0142, 219-09-9999, 4111111111111111, Oslo";
    let kinds = |asked| find(text, asked).iter().map(|found| found.kind).collect::<Vec<_>>();
    let each =
        [Kind::Person, Kind::Email, Kind::Phone, Kind::Ssn, Kind::CreditCard, Kind::Location];
    assert_eq!(kinds(all()), each);
    for kind in each {
        assert_eq!(kinds([kind].into_iter().collect()), [kind]);
    }
    assert_eq!(kinds(Kinds::default()), []);
}

#[test]
fn a_kind_is_read_by_its_name_and_its_mark_is_not_found_again() {
    for kind in Kind::ALL {
        assert_eq!(serde_json::from_value::<Kind>(kind.name().into()).unwrap(), kind);
        let masked = format!("Dear {0}, my name is {0}, in {0}. password: {0}", kind.mark());
        assert_eq!(find(&masked, all()), [], "{masked}");
    }
}

#[test]
fn a_stream_is_held_back_by_a_sentence_and_never_without_bound() {
    assert_eq!(settled("That is settled. Write to jo@exam", all()), "That is settled. ".len());
    assert_eq!(settled("jo@exam", Kinds::default()), "jo@exam".len());
    for piece in ["a", "é", "1 ", "-----BEGIN "] {
        let text = piece.repeat(40_000);
        assert!(text.len() - settled(&text, all()) <= 16 * 1024, "{piece}");
    }
}

#[test]
fn a_long_text_loses_no_finding_where_it_is_cut() {
    for (item, each) in
        [("4111 1111 1111 1111 and ", 1), (r#"{"a":"jo@example.com","b":"212-555-0142"},"#, 2)]
    {
        assert_eq!(find(&item.repeat(2000), all()).len(), 2000 * each);
    }
}

fn text() -> impl Strategy<Value = String> {
    let cases = [EMAILS, CARDS, SSNS, PHONES, ACCOUNTS, PEOPLE, PLACES, SECRETS].concat();
    let piece = prop_oneof![
        20 => prop::sample::select(cases).prop_map(|case| case.replace(['«', '»'], "")),
        20 => prop::sample::select(vec![" ", "\n", "\n\n", " indeed. ", "\", "]).prop_map(String::from),
        10 => r#"[-a-cA-C0-9 .,:=@'"\\()+é’名\n]{0,12}"#,
        1 => Just(private_key("\n")),
        1 => ("[a-c é]{1,3}", 0usize..6000).prop_map(|(piece, count)| piece.repeat(count)),
    ];
    prop::collection::vec(piece, 0..24).prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(15), cases: 128, ..Default::default() })]

    #[test]
    fn any_split_of_a_stream_is_masked_like_the_whole(
        text in text(),
        sizes in prop::collection::vec(1usize..40, 1..8),
        kinds in prop::sample::subsequence(Kind::ALL.to_vec(), 0..=9),
    ) {
        let kinds = kinds.into_iter().collect();
        let (mut chars, mut held, mut sent) = (text.chars().peekable(), String::new(), String::new());
        for size in sizes.iter().cycle() {
            held.extend(chars.by_ref().take(size * (1 + held.len() / 500)));
            let ready = if chars.peek().is_some() { settled(&held, kinds) } else { held.len() };
            sent += &marked(held.drain(..ready).as_str(), kinds);
            if chars.peek().is_none() {
                break;
            }
        }
        prop_assert_eq!(sent, marked(&text, kinds));
    }

    #[test]
    fn findings_are_in_order_apart_and_on_character_boundaries(text in text()) {
        let mut end = 0;
        for Finding { span, .. } in find(&text, all()) {
            prop_assert!(end <= span.start && text.get(span.clone()).is_some_and(|s| !s.is_empty()));
            end = span.end;
        }
    }
}
