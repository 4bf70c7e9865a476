//! One running stdio server: its pipes, and its end.

use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use chaperone_protocol::mcp::{Id, Message};
use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::sync::mpsc::{self, Receiver, Sender};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::switchboard::{Delivery, Listener, Switchboard};
use super::{Launch, StdioError};
use crate::INHERITED;

pub(super) const QUEUED_MESSAGES: usize = 8;
/// How long a client that does not read may hold up the others of its process.
const CLIENT_PATIENCE: Duration = Duration::from_secs(10);
/// How long a server gets after its input closes, and again after SIGTERM.
const GRACE: Duration = Duration::from_secs(1);

/// Dropping it stops the server.
pub(super) struct Process {
    board: Arc<Mutex<Switchboard>>,
    input: Sender<Vec<u8>>,
    _running: oneshot::Sender<()>,
}

/// The server's messages for one request, up to its response, or those for a GET stream.
pub(in crate::mcp) struct Replies {
    messages: Receiver<Vec<u8>>,
    request: Option<Pending>,
}

/// What it takes to withdraw a request whose client has left.
struct Pending {
    number: u64,
    board: Arc<Mutex<Switchboard>>,
    input: Sender<Vec<u8>>,
}

impl Process {
    /// `crashed` is called if the server ends unasked. `slot` is held until it is gone.
    pub async fn start(
        launch: &Launch,
        listener: Option<Listener>,
        slot: impl Send + 'static,
        crashed: impl FnOnce() + Send + 'static,
    ) -> Result<Self, StdioError> {
        let mut command = command(launch);
        let spawned = tokio::task::spawn_blocking(move || command.spawn()).await;
        let mut child =
            spawned.map_err(|_| StdioError::Exited)?.map_err(|e| StdioError::Start(e.kind()))?;
        let (stdin, stdout) =
            child.stdin.take().zip(child.stdout.take()).ok_or(StdioError::Exited)?;
        let board = Arc::new(Mutex::new(Switchboard::new(listener)));
        let (input, lines) = mpsc::channel(QUEUED_MESSAGES);
        let (running, stopped) = oneshot::channel();
        let process = Self { board: board.clone(), input: input.clone(), _running: running };
        let (upstream, limit) = (launch.upstream.clone(), launch.max_message_bytes);
        let group = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        tokio::spawn(async move {
            // What it wrote before it exited is still read, unless a child of its keeps the pipe open.
            let exited = async {
                let _ = child.wait().await;
                tokio::time::sleep(GRACE).await;
            };
            let asked = tokio::select! {
                _ = stopped => true,
                () = write_lines(stdin, lines) => false,
                () = read_lines(stdout, limit, &board, &input) => false,
                () = exited => false,
            };
            if !asked {
                crashed();
            }
            board.lock().note_exit();
            let status = stop(child, group).await;
            if !asked {
                tracing::warn!(upstream, status, "a stdio server ended; the next call restarts it");
            }
            drop(slot);
        });
        Ok(process)
    }

    pub fn has_exited(&self) -> bool {
        self.board.lock().has_exited()
    }

    pub fn is_busy(&self) -> bool {
        self.board.lock().is_busy()
    }

    pub async fn ask(&self, request: &Message<'_>, id: &Id) -> Result<Replies, StdioError> {
        let (stream, messages) = mpsc::channel(QUEUED_MESSAGES);
        let (number, line) = self.board.lock().open(request, id, stream)?;
        let request =
            Some(Pending { number, board: self.board.clone(), input: self.input.clone() });
        let replies = Replies { messages, request };
        self.write(line).await.map(|()| replies)
    }

    /// Sends a client's notification or response.
    pub async fn tell(&self, message: &Message<'_>) -> Result<(), StdioError> {
        let line = self.board.lock().pass_on(message);
        match line {
            Some(line) => self.write(line).await,
            None => Ok(()),
        }
    }

    pub async fn write(&self, line: Vec<u8>) -> Result<(), StdioError> {
        self.input.send(line).await.map_err(|_| StdioError::Exited)
    }
}

impl Replies {
    pub(super) fn from_channel(messages: Receiver<Vec<u8>>) -> Self {
        Self { messages, request: None }
    }

    pub async fn next(&mut self) -> Option<Vec<u8>> {
        self.messages.recv().await
    }

    /// Passes over all that comes before the response.
    pub(super) async fn response(&mut self) -> Result<Vec<u8>, StdioError> {
        loop {
            let message = self.next().await.ok_or(StdioError::Exited)?;
            if Message::parse(&message).is_ok_and(|message| message.is_response()) {
                return Ok(message);
            }
        }
    }
}

impl Drop for Replies {
    fn drop(&mut self) {
        if let Some(Pending { number, board, input }) = &self.request
            && let Some(cancellation) = board.lock().abandon(*number)
        {
            // A server that has stopped reading cannot be told.
            let _ = input.try_send(cancellation);
        }
    }
}

fn command(launch: &Launch) -> Command {
    let mut command = Command::new(launch.command.first().map_or("", String::as_str));
    let inherited = INHERITED.iter().filter_map(|name| Some((name, std::env::var_os(name)?)));
    command
        .args(launch.command.iter().skip(1))
        .current_dir(&launch.folder)
        .env_clear()
        .envs(inherited)
        .envs(launch.env.iter().cloned())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        // Servers print arguments and secrets there, and those may not reach our log.
        .stderr(Stdio::null())
        .process_group(0)
        .kill_on_drop(true);
    command
}

async fn write_lines(mut stdin: ChildStdin, mut lines: Receiver<Vec<u8>>) {
    while let Some(mut line) = lines.recv().await {
        // In valid JSON a line break is only ever spacing. Left in, it would begin another message.
        line.iter_mut().filter(|byte| matches!(byte, b'\r' | b'\n')).for_each(|byte| *byte = b' ');
        line.push(b'\n');
        if stdin.write_all(&line).await.is_err() {
            return;
        }
    }
}

/// Returns at the end of the output, or at a line longer than `limit`.
async fn read_lines(
    stdout: ChildStdout,
    limit: usize,
    board: &Mutex<Switchboard>,
    input: &Sender<Vec<u8>>,
) {
    let mut stdout = BufReader::new(stdout);
    loop {
        let mut line = Vec::new();
        let read = (&mut stdout).take(limit as u64 + 1).read_until(b'\n', &mut line).await;
        if read.is_err() || !line.ends_with(b"\n") {
            return;
        }
        // Many servers print a banner where only messages belong.
        let Ok(message) = Message::parse(line.trim_ascii()) else { continue };
        let delivery = board.lock().route(&message);
        match delivery {
            Some(Delivery::ToClient(stream, message)) => {
                let _ = stream.send_timeout(message, CLIENT_PATIENCE).await;
            }
            Some(Delivery::ToServer(message)) => drop(input.try_send(message)),
            None => {}
        }
    }
}

/// The input is closed by now. Signals go to the group, since a runner such as npx has children.
async fn stop(mut child: Child, group: Option<Pid>) -> String {
    let signal = |signal| group.map(|group| kill_process_group(group, signal));
    if timeout(GRACE, child.wait()).await.is_err() {
        signal(Signal::TERM);
        let _ = timeout(GRACE, child.wait()).await;
    }
    signal(Signal::KILL);
    child.wait().await.map_or_else(|error| error.to_string(), |status| status.to_string())
}
