//! Sends calls at a fixed rate, for `benches/run latency`. Prints p50, p99 and p99.9 in µs.
//!
//! A call is timed from when it was due, so a stall counts against all the calls that it held up.
//! Arguments: port, calls a second, seconds, the first call's number, and the request as text, with
//! `@CALL@`, `@SESSION@` and `@LENGTH@` to fill in.

use std::error::Error;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::{Duration, Instant};

const CONNECTIONS: u32 = 32;

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

struct Load {
    port: u16,
    rate: u32,
    calls: u32,
    first: u64,
    request: String,
    start: Instant,
}

fn main() -> Outcome<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [port, rate, seconds, first, request] = arguments.as_slice() else {
        println!("`benches/run latency` runs this");
        return Ok(());
    };
    let (rate, seconds): (u32, u32) = (rate.parse()?, seconds.parse()?);
    let load = &Load {
        port: port.parse()?,
        rate,
        calls: rate * seconds,
        first: first.parse()?,
        request: request.clone(),
        start: Instant::now() + Duration::from_millis(200),
    };
    let mut times = thread::scope(|scope| {
        let lanes: Vec<_> = (0..CONNECTIONS).map(|n| scope.spawn(move || load.lane(n))).collect();
        let ended = lanes.into_iter().map(|lane| lane.join().map_err(|_| "a thread failed")?);
        ended.collect::<Outcome<Vec<_>>>()
    })?
    .concat();
    times.sort();
    for thousandths in [500, 990, 999] {
        let time = times.get(times.len() * thousandths / 1000).ok_or("no call was made")?;
        println!("{}", time.as_micros());
    }
    Ok(())
}

impl Load {
    fn lane(&self, lane: u32) -> Outcome<Vec<Duration>> {
        let mut connection = BufReader::new(TcpStream::connect(("127.0.0.1", self.port))?);
        connection.get_ref().set_nodelay(true)?;
        let mut times = Vec::new();
        for call in (lane..self.calls).step_by(CONNECTIONS as usize) {
            let request = self.filled(self.first + u64::from(call));
            let due = self.start + Duration::from_secs(call.into()) / self.rate;
            thread::sleep(due.saturating_duration_since(Instant::now()));
            connection.get_mut().write_all(request.as_bytes())?;
            read_answer(&mut connection)?;
            times.push(due.elapsed());
        }
        Ok(times)
    }

    fn filled(&self, call: u64) -> String {
        let request = self.request.replace("@CALL@", &call.to_string());
        let request = request.replace("@SESSION@", &(call / 100).to_string());
        let length = request.split_once("\r\n\r\n").map_or(0, |(_, body)| body.len());
        request.replace("@LENGTH@", &length.to_string())
    }
}

fn read_answer(connection: &mut BufReader<TcpStream>) -> Outcome<()> {
    let mut head = String::new();
    while connection.read_line(&mut head)? > "\r\n".len() {}
    if !head.starts_with("HTTP/1.1 200") {
        return Err(format!("the answer was {head}").into());
    }
    head.make_ascii_lowercase();
    let length = head.lines().find_map(|line| line.strip_prefix("content-length:"));
    let mut body = vec![0; length.ok_or("the answer has no length")?.trim().parse()?];
    Ok(connection.read_exact(&mut body)?)
}
