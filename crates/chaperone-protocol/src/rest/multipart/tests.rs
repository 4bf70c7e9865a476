use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn read(body: &str) -> Result<Fields, Refusal> {
    parse(
        body.as_bytes(),
        &MediaType::parse("multipart/form-data; boundary=\"B\"").unwrap(),
        &|_| false,
    )
}

fn one_part(head: &str) -> String {
    format!("--B\r\n{head}\r\n\r\n5\r\n--B--\r\n")
}

const AMOUNT: &str = "Content-Disposition: form-data; name=\"amount\"";

#[test]
fn a_part_with_a_filename_is_a_file() {
    let fields =
        read(&one_part(&format!("{AMOUNT}; filename=\"a; b.txt\"\r\nContent-Type: text/csv")));
    assert!(matches!(&fields.unwrap()[..], [(_, Value::File(file))] if file.name == "a; b.txt"));
}

#[test]
fn each_body_that_parsers_disagree_about_is_refused() {
    let clean = one_part(AMOUNT);
    assert!(read(&clean).is_ok());
    for body in [
        format!("preamble\r\n{clean}"),
        format!("{clean}{clean}"),
        clean.replace("\r\n", "\n"),
        clean.replace("5\r\n--B", "5\n--B"),
        clean.replace("--B--\r\n", ""),
        clean.replace("--B\r\n", "--B \r\n"),
        one_part(&format!("{AMOUNT}; name=\"note\"")),
        one_part(&format!("{AMOUNT}\r\n{AMOUNT}")),
        one_part(&format!("{AMOUNT}\r\n ; filename=a")),
        one_part(&format!("{AMOUNT}\r\nContent-Transfer-Encoding: quoted-printable")),
        one_part(&format!("{AMOUNT}\r\nContent-Type: text/plain; charset=utf-16")),
        one_part("Content-Disposition: form-data; name=\"note\"; name*=utf-8''amount"),
        one_part("Content-Disposition: form-data; name=\"am\\ount\""),
        one_part("Content-Disposition: form-data; filename=\"; name=amount;\"; name=\"note\""),
    ] {
        assert!(read(&body).is_err(), "{body:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(11), ..Default::default() })]

    #[test]
    fn fields_come_back_as_they_were_written(
        pairs in prop::collection::vec(("[a-z_]{1,6}", "[a-zé\r\n\"-]{0,20}"), 0..5),
    ) {
        let parts = pairs.iter().map(|(name, value)| {
            format!("--B\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{value}\r\n")
        });
        let body = parts.collect::<String>() + "--B--";
        let expected: Fields = pairs.into_iter().map(|(k, v)| (k, Value::Text(v.into()))).collect();
        prop_assert_eq!(read(&body).unwrap(), expected);
    }
}
