use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value;
use tokio::sync::mpsc::{Receiver, channel};

use super::*;

fn bytes(mut message: Value) -> Vec<u8> {
    message["jsonrpc"] = "2.0".into();
    message.to_string().into()
}

fn open(board: &mut Switchboard, request: Value) -> (Value, Receiver<Vec<u8>>) {
    let (stream, replies) = channel(4);
    let request = bytes(request);
    let request = Message::parse(&request).unwrap();
    let (_, sent) = board.open(&request, request.id.as_ref().unwrap(), stream).unwrap();
    (serde_json::from_slice(&sent).unwrap(), replies)
}

/// Delivers a server's message, and returns what goes back to the server.
fn hear(board: &mut Switchboard, message: Value) -> Option<Value> {
    match board.route(&Message::parse(&bytes(message)).unwrap())? {
        Delivery::ToClient(stream, message) => stream.try_send(message).map(|()| None).unwrap(),
        Delivery::ToServer(message) => serde_json::from_slice(&message).unwrap(),
    }
}

fn got(replies: &mut Receiver<Vec<u8>>) -> Option<Value> {
    serde_json::from_slice(&replies.try_recv().ok()?).unwrap()
}

#[test]
fn progress_comes_back_under_the_clients_own_token() {
    let mut board = Switchboard::new(None);
    let call =
        json!({"id": 1, "method": "tools/call", "params": {"_meta": {"progressToken": "t"}}});
    let (_, mut first) = open(&mut board, call.clone());
    let (sent, mut second) = open(&mut board, call);
    hear(
        &mut board,
        json!({"method": "notifications/progress", "params": sent["params"]["_meta"]}),
    );
    assert_eq!(got(&mut first), None);
    assert_eq!(got(&mut second).unwrap()["params"]["progressToken"], "t");
}

#[test]
fn a_log_line_that_could_be_for_either_of_two_clients_goes_to_neither() {
    let mut board = Switchboard::new(None);
    let log = json!({"method": "notifications/message", "params": {"data": "x"}});
    let (_, mut first) = open(&mut board, json!({"id": 1, "method": "tools/call"}));
    hear(&mut board, log.clone());
    assert!(got(&mut first).is_some());
    let (_, mut second) = open(&mut board, json!({"id": 1, "method": "tools/call"}));
    hear(&mut board, log);
    assert_eq!((got(&mut first), got(&mut second)), (None, None));
}

#[test]
fn a_request_that_no_client_can_answer_gets_an_error() {
    let back = hear(&mut Switchboard::new(None), json!({"id": "s1", "method": "roots/list"}));
    assert_eq!(back.unwrap()["error"]["code"], reply::METHOD_NOT_FOUND);
}

#[test]
fn a_cancellation_names_the_request_by_the_servers_number() {
    let mut board = Switchboard::new(Some(Listener::default()));
    let (sent, replies) = open(&mut board, json!({"id": "mine", "method": "tools/call"}));
    let cancel = json!({"method": "notifications/cancelled", "params": {"requestId": "mine"}});
    let passed = board.pass_on(&Message::parse(&bytes(cancel)).unwrap()).unwrap();
    assert_eq!(
        serde_json::from_slice::<Value>(&passed).unwrap()["params"]["requestId"],
        sent["id"]
    );
    assert!(replies.is_closed());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..Default::default() })]

    #[test]
    fn each_response_reaches_its_own_request_whatever_the_ids_and_the_order(
        ids in prop::collection::vec(0..3u64, 8),
        order in Just((0..8).collect::<Vec<usize>>()).prop_shuffle(),
    ) {
        let mut board = Switchboard::new(None);
        let mut calls: Vec<_> =
            ids.iter().map(|id| open(&mut board, json!({"id": id, "method": "ping"}))).collect();
        for call in order {
            hear(&mut board, json!({"id": calls[call].0["id"], "result": {"for": call}}));
        }
        for (call, (_, replies)) in calls.iter_mut().enumerate() {
            let expected = json!({"jsonrpc": "2.0", "id": ids[call], "result": {"for": call}});
            prop_assert_eq!(got(replies), Some(expected));
        }
        prop_assert!(!board.is_busy());
    }
}
