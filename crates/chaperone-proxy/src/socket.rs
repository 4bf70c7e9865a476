//! The socket under a Pingora session, with what a session cannot do for itself.

use std::fmt;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use pingora_core::protocols::l4::virt::{VirtualSockOpt, VirtualSocket, VirtualSocketStream};
use pingora_core::protocols::{Stream, l4};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};

/// A body up to this size goes out in one write with its head. A larger one is not worth a copy.
const JOINED_BYTES: usize = 16 << 10;
/// Enough of an early answer to hold its status, behind any interim ones.
const EARLY_BYTES: usize = 4 << 10;
const LINGER: Duration = Duration::from_secs(5);

/// Steers a socket after a session has taken it.
#[derive(Debug, Default)]
pub(crate) struct Valve {
    corked: AtomicBool,
    /// Bytes, since the count was last taken.
    read: AtomicUsize,
    /// If not zero, reading fails once the count is past this.
    most_read: AtomicUsize,
    has_written: AtomicBool,
    listens: AtomicBool,
    is_answered: AtomicBool,
    lingers: AtomicBool,
}

impl Valve {
    /// Keeps the next write back, and sends it together with the one after. That saves a system
    /// call and a packet for each message, which is a good part of what a call costs.
    pub fn cork(&self) {
        self.corked.store(true, Relaxed);
    }

    /// Counts anew, and lets no more than about `most` bytes in. Pingora alone would gather a
    /// megabyte of a head, from anyone.
    pub fn limit_reading(&self, most: Option<usize>) {
        self.read.store(0, Relaxed);
        self.most_read.store(most.unwrap_or(0), Relaxed);
    }

    pub fn has_read(&self) -> bool {
        self.read.load(Relaxed) > 0
    }

    pub fn has_read_too_much(&self) -> bool {
        (1..self.read.load(Relaxed)).contains(&self.most_read.load(Relaxed))
    }

    /// A session cannot read while it writes, so the socket does that when a write has to wait.
    pub fn listen_while_writing(&self, listens: bool) {
        self.listens.store(listens, Relaxed);
        self.is_answered.store(false, Relaxed);
    }

    /// Whether a final status has come in that way.
    pub fn is_answered(&self) -> bool {
        self.is_answered.load(Relaxed)
    }

    /// Whether bytes have gone out since this was last asked.
    pub fn take_has_written(&self) -> bool {
        self.has_written.swap(false, Relaxed)
    }

    /// Closing a socket with unread bytes resets it, and the client may then lose the refusal that
    /// it was sent. So the socket will read on for a moment after it is dropped.
    pub fn linger(&self) {
        self.lingers.store(true, Relaxed);
    }
}

pub(crate) trait Io: AsyncRead + AsyncWrite + Unpin + Send + Sync + 'static {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync + 'static> Io for T {}

/// `keep` is dropped when the socket has really closed.
pub(crate) fn wrap<S: Io, K: Send + Sync + Unpin + 'static>(
    io: S,
    keep: K,
) -> (Stream, Arc<Valve>) {
    let valve = Arc::new(Valve::default());
    let (open, kept, early) = (Some((io, keep)), Vec::new(), Vec::new());
    let socket = Socket { open, valve: valve.clone(), kept, is_due: false, early };
    (Box::new(l4::stream::Stream::from(VirtualSocketStream::new(Box::new(socket)))), valve)
}

struct Socket<S: Io, K: Send + 'static> {
    open: Option<(S, K)>,
    valve: Arc<Valve>,
    kept: Vec<u8>,
    /// Whether `kept` has had the write that it was waiting for.
    is_due: bool,
    /// What was read while a write waited.
    early: Vec<u8>,
}

fn io_of<S: Io, K>(open: &mut Option<(S, K)>) -> io::Result<Pin<&mut S>> {
    open.as_mut().map(|(io, _)| Pin::new(io)).ok_or_else(|| io::ErrorKind::NotConnected.into())
}

impl<S: Io, K: Send> Socket<S, K> {
    fn poll_send_kept(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.kept.is_empty() {
            match ready!(io_of(&mut self.open)?.poll_write(context, &self.kept))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                sent => _ = self.kept.drain(..sent),
            }
        }
        self.is_due = false;
        Poll::Ready(Ok(()))
    }

    /// A failed read is left for the write, or the next read, to meet again.
    fn listen(&mut self, context: &mut Context<'_>) {
        let mut space = [0; 512];
        while self.valve.listens.load(Relaxed) && self.early.len() < EARLY_BYTES {
            let mut buffer = ReadBuf::new(&mut space);
            _ = io_of(&mut self.open).map(|io| io.poll_read(context, &mut buffer));
            if buffer.filled().is_empty() {
                return;
            }
            self.early.extend_from_slice(buffer.filled());
            let mut lines = self.early.split(|byte| *byte == b'\n');
            let is_final = lines.any(|line| {
                matches!(line.strip_prefix(b"HTTP/1."), Some([_, b' ', b'2'..=b'5', ..]))
            });
            self.valve.is_answered.store(is_final, Relaxed);
        }
    }
}

impl<S: Io, K: Send + Unpin> AsyncRead for Socket<S, K> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if !self.early.is_empty() {
            let count = self.early.len().min(buffer.remaining());
            buffer.put_slice(self.early.drain(..count).as_slice());
            return Poll::Ready(Ok(()));
        }
        if self.valve.has_read_too_much() {
            return Poll::Ready(Err(io::ErrorKind::QuotaExceeded.into()));
        }
        let before = buffer.filled().len();
        let read = ready!(io_of(&mut self.open)?.poll_read(context, buffer));
        self.valve.read.fetch_add(buffer.filled().len() - before, Relaxed);
        Poll::Ready(read)
    }
}

impl<S: Io, K: Send + Unpin> AsyncWrite for Socket<S, K> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let joins = !self.kept.is_empty() && !self.is_due && bytes.len() <= JOINED_BYTES;
        if self.valve.corked.swap(false, Relaxed) || joins {
            self.is_due = joins;
            self.kept.extend_from_slice(bytes);
            return Poll::Ready(Ok(bytes.len()));
        }
        ready!(self.poll_send_kept(context))?;
        let written = io_of(&mut self.open)?.poll_write(context, bytes);
        match written {
            Poll::Pending => self.listen(context),
            Poll::Ready(_) => self.valve.has_written.store(true, Relaxed),
        }
        written
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.is_due {
            ready!(self.poll_send_kept(context))?;
        }
        let flushed = io_of(&mut self.open)?.poll_flush(context);
        if flushed.is_pending() {
            self.listen(context);
        }
        flushed
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send_kept(context))?;
        io_of(&mut self.open)?.poll_shutdown(context)
    }
}

impl<S: Io, K: Send + Sync + Unpin> VirtualSocket for Socket<S, K> {
    fn set_socket_option(&self, _: VirtualSockOpt) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

impl<S: Io, K: Send> Drop for Socket<S, K> {
    fn drop(&mut self) {
        if self.valve.lingers.load(Relaxed)
            && let (Some((mut io, keep)), Ok(runtime)) =
                (self.open.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(tokio::time::timeout(LINGER, async move {
                let _keep = keep;
                _ = io.shutdown().await;
                tokio::io::copy(&mut io, &mut tokio::io::sink()).await
            }));
        }
    }
}

impl<S: Io, K: Send> fmt::Debug for Socket<S, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Socket")
    }
}
