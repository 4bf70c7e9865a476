//! What the nodes of a fleet tell each other, as bounded streams in Redis. The embedded store has no
//! other nodes, so its feeds are empty.

use std::sync::LazyLock;
use std::time::Duration;

use crate::link::{Invocation, Script};
use crate::remote::Remote;
use crate::store::Side;
use crate::{Store, StoreError};

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("feeds/feeds.lua")));

/// So that one read holds up the calls that share its connection only briefly.
const PAGE: usize = 250;

#[derive(Clone, Copy, Debug)]
pub struct Feed {
    pub name: &'static str,
    /// About how many posts it keeps, and for how long.
    pub length: usize,
    pub kept: Duration,
}

/// Other nodes' posts, each with its position. A later post has a higher one.
#[derive(Debug, Default)]
pub struct Posts {
    pub posts: Vec<(u64, String)>,
    /// The highest position that was looked at, this node's own posts included.
    pub reached: u64,
}

/// A stream's id as a time and a number, and the post, which is empty if it is the reader's own.
type Page = Vec<(u64, u64, String)>;

/// A position is a time in milliseconds, and in these bits a number within it.
const NUMBER_BITS: u32 = 20;

impl Store {
    pub async fn post(&self, feed: Feed, posts: &[String]) -> Result<(), StoreError> {
        let Side::Redis(remote) = self.side() else { return Ok(()) };
        for page in posts.chunks(PAGE) {
            let mut call = prepare(remote, "post", feed);
            call.arg(feed.length).arg(feed.kept.as_millis() as u64).arg(page);
            remote.link.run::<()>(&call).await?;
        }
        Ok(())
    }

    /// What follows `position`, oldest first, as far as the feed still has it.
    pub async fn posts_after(&self, feed: Feed, position: u64) -> Result<Posts, StoreError> {
        let mut read = Posts { posts: Vec::new(), reached: position };
        for _ in 0..feed.length.div_ceil(PAGE) {
            let page = self.page("after", feed, read.reached.saturating_add(1)).await?;
            if read.add(page).len() < PAGE {
                break;
            }
        }
        Ok(read)
    }

    /// Up to `limit` posts, newest first.
    pub async fn latest_posts(&self, feed: Feed, limit: usize) -> Result<Posts, StoreError> {
        let (mut read, mut from) = (Posts::default(), u64::MAX);
        for _ in 0..feed.length.div_ceil(PAGE) {
            let positions = read.add(self.page("before", feed, from).await?);
            if positions.len() < PAGE || read.posts.len() >= limit {
                break;
            }
            from = positions.last().map_or(0, |oldest| oldest.saturating_sub(1));
        }
        read.posts.truncate(limit);
        Ok(read)
    }

    async fn page(&self, command: &str, feed: Feed, from: u64) -> Result<Page, StoreError> {
        let Side::Redis(remote) = self.side() else { return Ok(Page::new()) };
        let id = format!("{}-{}", from >> NUMBER_BITS, from & ((1 << NUMBER_BITS) - 1));
        remote.link.run(prepare(remote, command, feed).arg(id).arg(PAGE)).await
    }
}

impl Posts {
    /// Gives the positions of the whole page.
    fn add(&mut self, page: Page) -> Vec<u64> {
        let add = |(time, number, post): (u64, u64, String)| {
            let position = time << NUMBER_BITS | number;
            self.reached = self.reached.max(position);
            self.posts.extend((!post.is_empty()).then_some((position, post)));
            position
        };
        page.into_iter().map(add).collect()
    }
}

fn prepare(remote: &Remote, command: &str, feed: Feed) -> Invocation<'static> {
    let mut call = remote.link.prepare(&SCRIPT, command);
    call.key(remote.link.key("feed", feed.name, "posts")).arg(&remote.roster.node.name);
    call
}
