//! One agent's lanes to a stdio server. A lane outlives its process: when that has crashed or was
//! stopped for being idle, the next request starts another and repeats the handshake.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use chaperone_protocol::mcp::{Id, Message, Role, VERSION_META};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::{Instant, sleep, timeout};

use super::opening::{self, OlderServer};
use super::process::{Process, QUEUED_MESSAGES, Replies};
use super::switchboard::Listener;
use super::{Launch, StdioError};

const MAX_PROCESSES_OF_AN_AGENT: usize = 8;
const MAX_LANES: usize = 256;
const MAX_INITIALIZE_BYTES: usize = 16 << 10;
const IDLE_PROCESS: Duration = Duration::from_secs(10 * 60);
const IDLE_LANE: Duration = Duration::from_secs(24 * 3600);
/// The longest that a request waits for a free slot, or for a back-off to pass.
const PATIENCE: Duration = Duration::from_secs(3);
const FIRST_BACK_OFF: Duration = Duration::from_millis(100);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(30);

pub(in crate::mcp) struct Lanes {
    pub(super) launch: Launch,
    lanes: Mutex<HashMap<Key, Arc<Lane>>>,
    own_slots: Arc<Semaphore>,
    node_slots: Arc<Semaphore>,
    back_off: Arc<Mutex<BackOff>>,
}

/// A server settles on one revision with its first request, so each kind has a lane of its own.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    Session(String),
    Stateless,
    /// Requests of the handshake revisions that come without a session.
    Sessionless,
}

struct Lane {
    /// A session's own `initialize` request.
    initialize: Option<Vec<u8>>,
    listener: Listener,
    used_at: Mutex<Instant>,
    running: tokio::sync::Mutex<Option<Arc<Running>>>,
}

struct Running {
    process: Process,
    /// Set if stateless requests have to be restated for this server.
    older: Option<OlderServer>,
}

pub(in crate::mcp) enum Reply {
    Accepted,
    Whole(Vec<u8>),
    Messages(Replies),
}

impl Lanes {
    pub(super) fn new(launch: Launch, node_slots: Arc<Semaphore>) -> Self {
        let own_slots = Arc::new(Semaphore::new(MAX_PROCESSES_OF_AN_AGENT));
        Self { launch, lanes: Mutex::default(), own_slots, node_slots, back_off: Arc::default() }
    }

    /// Returns the response, and the new session's id unless the server refused.
    pub async fn initialize(
        &self,
        request: &Message<'_>,
        id: &Id,
    ) -> Result<(Vec<u8>, Option<String>), StdioError> {
        if request.bytes.len() > MAX_INITIALIZE_BYTES {
            return Err(StdioError::Handshake);
        }
        let mut lane = Lane::new(Some(request.bytes.to_vec()));
        let process = self.start(Some(lane.listener.clone())).await?;
        let response = process.ask(request, id).await?.response().await?;
        if !Message::parse(&response).is_ok_and(|response| response.role == Role::Result) {
            return Ok((response, None));
        }
        *lane.running.get_mut() = Some(Arc::new(Running { process, older: None }));
        let session = format!("{:032x}", rand::random::<u128>());
        let mut lanes = self.lanes.lock();
        if lanes.len() >= MAX_LANES {
            let oldest = lanes.iter().min_by_key(|(_, lane)| *lane.used_at.lock());
            oldest.map(|(key, _)| key.clone()).and_then(|key| lanes.remove(&key));
        }
        lanes.insert(Key::Session(session.clone()), Arc::new(lane));
        Ok((response, Some(session)))
    }

    pub async fn post(
        &self,
        session: Option<&str>,
        message: &Message<'_>,
    ) -> Result<Reply, StdioError> {
        let id = message.id.as_ref().filter(|_| message.role == Role::Request);
        let key = match session {
            Some(session) => Key::Session(session.into()),
            None if id.is_none() => return Ok(Reply::Accepted),
            None if message.meta(VERSION_META).is_some() => Key::Stateless,
            None => Key::Sessionless,
        };
        let running = self.running(&key).await?;
        let Some(id) = id else {
            return running.process.tell(message).await.map(|()| Reply::Accepted);
        };
        let Some(older) = &running.older else {
            return running.process.ask(message, id).await.map(Reply::Messages);
        };
        Ok(Reply::Whole(match older.answer_for(message, id) {
            Some(answer) => answer,
            None => {
                let mut replies = running.process.ask(message, id).await?;
                opening::restate(message.method(), replies.response().await?)
            }
        }))
    }

    /// Opens a session's GET stream, which ends any earlier one.
    pub fn listen(&self, session: &str) -> Result<Replies, StdioError> {
        let (stream, messages) = mpsc::channel(QUEUED_MESSAGES);
        *self.lane(&Key::Session(session.into()))?.listener.lock() = Some(stream);
        Ok(Replies::from_channel(messages))
    }

    pub fn close(&self, session: &str) -> Result<(), StdioError> {
        let lane = self.lanes.lock().remove(&Key::Session(session.into()));
        lane.map(drop).ok_or(StdioError::UnknownSession)
    }

    pub(super) fn close_all(&self) {
        self.own_slots.close();
        self.lanes.lock().clear();
    }

    /// Lets go of what is idle, and says whether anything is left to remember.
    pub(super) fn sweep(&self) -> bool {
        let mut lanes = self.lanes.lock();
        lanes.retain(|_, lane| {
            let idle = lane.used_at.lock().elapsed();
            let in_use = idle < IDLE_PROCESS || lane.has_listener() || lane.rest().is_none();
            in_use || idle < IDLE_LANE
        });
        !lanes.is_empty() || self.back_off.lock().is_recent()
    }

    fn lane(&self, key: &Key) -> Result<Arc<Lane>, StdioError> {
        let mut lanes = self.lanes.lock();
        let lane = match key {
            Key::Session(_) => lanes.get(key).ok_or(StdioError::UnknownSession)?,
            _ => lanes.entry(key.clone()).or_insert_with(|| Arc::new(Lane::new(None))),
        };
        *lane.used_at.lock() = Instant::now();
        Ok(lane.clone())
    }

    async fn running(&self, key: &Key) -> Result<Arc<Running>, StdioError> {
        let lane = self.lane(key)?;
        let mut running = lane.running.lock().await;
        if let Some(running) = running.as_ref().filter(|running| !running.process.has_exited()) {
            return Ok(running.clone());
        }
        let listener = lane.initialize.is_some().then(|| lane.listener.clone());
        let process = self.start(listener).await?;
        let older = match key {
            Key::Stateless => opening::probe(&process).await?,
            _ => opening::shake_hands(&process, lane.initialize.as_deref()).await.map(|_| None)?,
        };
        Ok(running.insert(Arc::new(Running { process, older })).clone())
    }

    async fn start(&self, listener: Option<Listener>) -> Result<Process, StdioError> {
        let wait = self.back_off.lock().remaining();
        if wait > PATIENCE {
            return Err(StdioError::BackingOff(wait));
        }
        sleep(wait).await;
        let slots = (self.slot(&self.own_slots).await?, self.slot(&self.node_slots).await?);
        let back_off = self.back_off.clone();
        let crashed = move || back_off.lock().note_crash();
        let started = Process::start(&self.launch, listener, slots, crashed).await;
        started.inspect_err(|_| self.back_off.lock().note_crash())
    }

    /// Makes room, if need be, by stopping the process that this agent used longest ago.
    async fn slot(&self, slots: &Arc<Semaphore>) -> Result<OwnedSemaphorePermit, StdioError> {
        if slots.available_permits() == 0 {
            let mut lanes: Vec<_> = self.lanes.lock().values().cloned().collect();
            lanes.sort_by_cached_key(|lane| (lane.has_listener(), *lane.used_at.lock()));
            lanes.iter().find(|lane| lane.rest() == Some(true));
        }
        let slot = timeout(PATIENCE, slots.clone().acquire_owned()).await;
        slot.ok().and_then(Result::ok).ok_or(StdioError::Busy)
    }
}

impl Lane {
    fn new(initialize: Option<Vec<u8>>) -> Self {
        let used_at = Mutex::new(Instant::now());
        Self { initialize, listener: Listener::default(), used_at, running: None.into() }
    }

    fn has_listener(&self) -> bool {
        self.listener.lock().as_ref().is_some_and(|stream| !stream.is_closed())
    }

    /// Stops its process, and says whether it had one. `None` if that is at work.
    fn rest(&self) -> Option<bool> {
        let mut running = self.running.try_lock().ok()?;
        let at_work = |it: &Arc<Running>| Arc::strong_count(it) > 1 || it.process.is_busy();
        if running.as_ref().is_some_and(at_work) {
            return None;
        }
        Some(running.take().is_some_and(|it| !it.process.has_exited()))
    }
}

/// The wait before a restart. It doubles with each crash that soon follows another.
#[derive(Default)]
struct BackOff(Option<(Instant, Duration)>);

impl BackOff {
    fn note_crash(&mut self) {
        let last = self.0.filter(|_| self.is_recent());
        let wait = last.map_or(FIRST_BACK_OFF, |(_, wait)| LONGEST_BACK_OFF.min(wait * 2));
        self.0 = Some((Instant::now(), wait));
    }

    fn remaining(&self) -> Duration {
        self.0.map_or(Duration::ZERO, |(crash, wait)| wait.saturating_sub(crash.elapsed()))
    }

    fn is_recent(&self) -> bool {
        self.0.is_some_and(|(crash, wait)| crash.elapsed() < wait + LONGEST_BACK_OFF)
    }
}
