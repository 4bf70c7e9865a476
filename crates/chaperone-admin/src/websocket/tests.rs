use std::sync::Arc;

use chaperone_audit::Stored;
use tokio::sync::broadcast;

use super::*;
use crate::feed::Batch;

fn batch(numbers: &[u64]) -> Arc<Batch> {
    let mut batch = Batch::default();
    for &seq in numbers {
        batch.add(Stored { seq, kind: "decision", text: &format!(r#"{{"seq":{seq}}}"#) }, None);
    }
    Arc::new(batch)
}

#[tokio::test]
async fn a_reader_gets_what_its_history_lacked_and_is_dropped_once_it_lags() {
    let (near, far) = tokio::io::duplex(64);
    let (sender, batches) = broadcast::channel(2);
    tokio::spawn(async move {
        Reader::on(near).await.follow(batches, Seen { own: 1, others: 0 }, || true).await
    });
    let mut client = WebSocketStream::from_raw_socket(far, Role::Client, None).await;

    assert!(sender.send(batch(&[1, 2])).is_ok());
    let first = client.next().await.unwrap().unwrap();
    assert_eq!(first.to_text().unwrap(), r#"{"type":"event","seq":2}"#);

    (3..9).for_each(|seq| assert!(sender.send(batch(&[seq])).is_ok()));
    let Message::Close(Some(close)) = client.next().await.unwrap().unwrap() else {
        panic!("events were skipped in silence");
    };
    assert_eq!(close.code, CloseCode::Again);
}
