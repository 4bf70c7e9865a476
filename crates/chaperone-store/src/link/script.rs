//! A Lua script, and one call of it.

use redis::{Cmd, ToRedisArgs};

pub(super) const SLOTS: u16 = 16_384;

pub(crate) struct Script {
    code: String,
    hash: String,
}

pub(crate) struct Invocation<'s> {
    script: &'s Script,
    keys: Vec<String>,
    args: Vec<Vec<u8>>,
}

impl Script {
    /// A script of commands, with what `prelude.lua` defines in scope.
    pub fn new(commands: &str) -> Self {
        let prelude = include_str!("prelude.lua");
        let code = format!("{prelude}{commands}\nreturn commands[ARGV[1]]()");
        Self { hash: redis::Script::new(&code).get_hash().into(), code }
    }

    pub(super) fn invocation(&self) -> Invocation<'_> {
        Invocation { script: self, keys: Vec::new(), args: Vec::new() }
    }
}

impl Invocation<'_> {
    /// All the keys of one call have the same hash tag.
    pub fn key(&mut self, key: String) -> &mut Self {
        self.keys.push(key);
        self
    }

    pub fn arg(&mut self, arg: impl ToRedisArgs) -> &mut Self {
        arg.write_redis_args(&mut self.args);
        self
    }

    /// Where a cluster keeps its keys.
    pub(super) fn slot(&self) -> u16 {
        let tag = self.keys.first().and_then(|key| key.split_once('{')?.1.split_once('}'));
        let (tag, _) = tag.unwrap_or_default();
        crc16::State::<crc16::XMODEM>::calculate(tag.as_bytes()) % SLOTS
    }

    /// A server that is given the code keeps it, under its hash.
    pub(super) fn command(&self, with_code: bool) -> Cmd {
        let Script { code, hash } = self.script;
        let (name, script) = if with_code { ("EVAL", code) } else { ("EVALSHA", hash) };
        let mut command = redis::cmd(name);
        command.arg(script).arg(self.keys.len()).arg(&self.keys).arg(&self.args);
        command
    }
}
