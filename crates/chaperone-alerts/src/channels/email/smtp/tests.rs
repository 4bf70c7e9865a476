use std::io::Cursor;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn reply(bytes: impl Into<Vec<u8>>) -> Result<Vec<String>, SendError> {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(Dialogue(BufReader::new(Cursor::new(bytes.into()))).reply("EHLO", 2))
}

#[test]
fn a_reply_that_never_ends_is_given_up() {
    let endless = "250-more\r\n".repeat(2000) + "250 end\r\n";
    assert!(matches!(reply(endless), Err(SendError::Unreachable(_))));
}

#[test]
fn only_a_passing_failure_is_tried_again() {
    assert!(reply("451 later\r\n").unwrap_err().retry_after().is_some());
    assert!(reply("550 never\r\n").unwrap_err().retry_after().is_none());
    assert!(reply("HTTP/1.1 400 Bad Request\r\n").unwrap_err().retry_after().is_none());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_reply_is_read_to_its_last_line(texts in prop::collection::vec("[A-Z0-9=-]{0,20}", 0..9)) {
        let lines: String = texts.iter().map(|text| format!("250-{text}\r\n")).collect();
        let read = reply(lines + "250\r\n550 the next reply\r\n").unwrap();
        prop_assert_eq!(read, [texts, vec![String::new()]].concat());
    }

    #[test]
    fn no_reply_without_a_good_code_lets_the_dialogue_go_on(bytes in "[^2]{0,40}\n") {
        prop_assert!(reply(bytes).is_err());
    }
}
