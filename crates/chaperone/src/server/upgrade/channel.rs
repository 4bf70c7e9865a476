//! What passes between the two processes: lines of JSON, and once one byte with the listeners.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;

use anyhow::{Context, ensure};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, Interest};
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};

use crate::server::listeners::Listeners;

/// Above the largest roster and the largest batch of records.
const MAX_LINE_BYTES: u64 = 512 << 20;

pub(super) struct Channel {
    pub input: Input,
    pub output: Output,
}

pub(super) struct Input(BufReader<OwnedReadHalf>);
pub(super) struct Output(OwnedWriteHalf);

impl Channel {
    pub fn new(stream: UnixStream) -> Self {
        let (input, output) = stream.into_split();
        Self { input: Input(BufReader::new(input)), output: Output(output) }
    }

    pub async fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        self.output.send(message).await
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> anyhow::Result<T> {
        self.input.receive().await
    }

    pub async fn closed(&mut self) {
        _ = tokio::io::copy(&mut self.input.0, &mut tokio::io::sink()).await;
    }

    pub async fn send_listeners(&mut self, listeners: Option<&Listeners>) -> io::Result<()> {
        let stream: &UnixStream = self.output.0.as_ref();
        let sending = stream.async_io(Interest::WRITABLE, || {
            let both = listeners.map(|both| [both.agents.as_fd(), both.admin.as_fd()]);
            let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
            let mut rights = SendAncillaryBuffer::new(&mut space);
            if let Some(both) = &both {
                rights.push(SendAncillaryMessage::ScmRights(both));
            }
            Ok(sendmsg(stream, &[IoSlice::new(b"\n")], &mut rights, SendFlags::empty())?)
        });
        sending.await.map(drop)
    }

    /// It must come before any line is received, as reading ahead would lose the descriptors.
    pub async fn receive_listeners(&mut self) -> io::Result<Option<Listeners>> {
        let stream: &UnixStream = self.output.0.as_ref();
        let receiving = stream.async_io(Interest::READABLE, || {
            let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
            let mut rights = RecvAncillaryBuffer::new(&mut space);
            recvmsg(stream, &mut [IoSliceMut::new(&mut [0])], &mut rights, RecvFlags::empty())?;
            let Some(RecvAncillaryMessage::ScmRights(mut both)) = rights.drain().next() else {
                return Ok(None);
            };
            let (Some(agents), Some(admin)) = (both.next(), both.next()) else { return Ok(None) };
            // An MCP server that this process starts must not inherit them.
            fcntl_setfd(&agents, FdFlags::CLOEXEC)?;
            fcntl_setfd(&admin, FdFlags::CLOEXEC)?;
            Ok(Some(Listeners { agents: agents.into(), admin: admin.into() }))
        });
        receiving.await
    }
}

impl Input {
    pub async fn receive<T: DeserializeOwned>(&mut self) -> anyhow::Result<T> {
        let mut line = Vec::new();
        (&mut self.0).take(MAX_LINE_BYTES).read_until(b'\n', &mut line).await?;
        ensure!(line.ends_with(b"\n"), "the other process has hung up");
        serde_json::from_slice(&line).ok().context("the other process cannot be understood")
    }
}

impl Output {
    pub async fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        self.0.write_all(&line).await
    }
}
