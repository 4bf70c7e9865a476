//! The socket under a Pingora session, with what a session cannot do for itself.

use std::fmt;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use pingora_core::protocols::l4::virt::{VirtualSockOpt, VirtualSocket, VirtualSocketStream};
use pingora_core::protocols::{Stream, l4};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};

/// A body up to this size goes out in one write with its head. A larger one is not worth a copy.
const JOINED_BYTES: usize = 16 << 10;
const LINGER: Duration = Duration::from_secs(5);

/// Steers a socket after a session has taken it.
#[derive(Debug, Default)]
pub(crate) struct Valve {
    corked: AtomicBool,
    has_read: AtomicBool,
    lingers: AtomicBool,
}

impl Valve {
    /// Keeps the next write back, and sends it together with the one after. That saves a system
    /// call and a packet for each message, which is a good part of what a call costs.
    pub fn cork(&self) {
        self.corked.store(true, Relaxed);
    }

    /// Whether bytes have come in since this was last asked.
    pub fn take_has_read(&self) -> bool {
        self.has_read.swap(false, Relaxed)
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
    let socket =
        Socket { open: Some((io, keep)), valve: valve.clone(), kept: Vec::new(), is_due: false };
    (Box::new(l4::stream::Stream::from(VirtualSocketStream::new(Box::new(socket)))), valve)
}

struct Socket<S: Io, K: Send + 'static> {
    open: Option<(S, K)>,
    valve: Arc<Valve>,
    kept: Vec<u8>,
    /// Whether `kept` has had the write that it was waiting for.
    is_due: bool,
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
}

impl<S: Io, K: Send + Unpin> AsyncRead for Socket<S, K> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let read = ready!(io_of(&mut self.open)?.poll_read(context, buffer));
        self.valve.has_read.store(true, Relaxed);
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
        io_of(&mut self.open)?.poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.is_due {
            ready!(self.poll_send_kept(context))?;
        }
        io_of(&mut self.open)?.poll_flush(context)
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
