use super::*;

fn worker(timeout: Duration) -> Worker {
    Worker::start(Limits { queue: 1, timeout, threads: 1 }).unwrap()
}

#[tokio::test]
async fn a_full_queue_refuses_at_once_and_takes_jobs_again_later() {
    let worker = worker(Duration::from_secs(600));
    let ((started, has_started), (release, released)) = (oneshot::channel(), mpsc::channel());
    let first = worker.run(move |_| {
        started.send(()).unwrap();
        released.recv().unwrap();
        Ok(thread::current().name().map(String::from))
    });
    let others = async {
        has_started.await.unwrap();
        let third = async { (worker.run(|_| Ok(3)).await, release.send(())).0 };
        tokio::join!(biased; worker.run(|_| Ok(2)), third)
    };
    let (first, others) = tokio::join!(first, others);
    assert_eq!((first, others), (Ok(Some("infer".into())), (Ok(2), Err(InferError::Busy))));
    assert_eq!(worker.run(|_| Ok(4)).await, Ok(4));
}

#[tokio::test]
async fn a_job_that_is_late_fails_and_is_told_to_stop() {
    let timeout = Duration::from_millis(1);
    let (running, stopped) = oneshot::channel::<()>();
    let endless = move |turn: &Turn| -> Result<(), _> {
        let _running = running;
        loop {
            turn.check()?;
            thread::yield_now();
        }
    };
    assert_eq!(worker(timeout).run(endless).await, Err(InferError::Late(timeout)));
    assert!(stopped.await.is_err());
}

#[tokio::test]
async fn a_job_that_panics_fails_alone() {
    let worker = worker(Duration::from_secs(600));
    assert_eq!(worker.run::<()>(|_| panic!("in a library")).await, Err(InferError::Failed));
    assert_eq!(worker.run(|_| Ok(1)).await, Ok(1));
}
