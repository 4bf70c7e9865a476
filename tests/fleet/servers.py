"""Redis in its three forms, on real servers that want TLS, a client certificate and a password."""

import subprocess

from tests.harness import Redis, wait_until
from tests.harness.certificates import Authority
from tests.harness.wire import free_port

ROOT_PASSWORD = "root-secret"
PASSWORD = "s3cret/with:odd@signs"
# As docs/fleet.md gives them.
RIGHTS = (
    "~chaperone:* +@read +@write +@scripting -@dangerous"
    " +ping +time +select +info +asking +cluster|slots"
)
TLS = "tls: {ca_file: ca.pem, cert: cert.pem, key: key.pem}"
LOGIN = f'username: chaperone, password: "{PASSWORD}", {TLS}'
SLOTS = 16_384


class Guarded(Redis):
    def __init__(self, folder, files, *more):
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content)
        self._more = more
        super().__init__(folder)
        self.url = f"rediss://127.0.0.1:{self.port}"

    def listening(self):
        return (
            f"--port 0 --tls-port {self.port} --bind 127.0.0.1 --tls-replication yes"
            " --tls-cert-file cert.pem --tls-key-file key.pem --tls-ca-cert-file ca.pem"
            f" --requirepass {ROOT_PASSWORD}"
        ).split()

    def options(self):
        user = f"--user chaperone on >{PASSWORD} {RIGHTS}".split()
        copying = ["--masterauth", ROOT_PASSWORD, "--repl-diskless-sync-delay", "0"]
        return [*self.listening(), "--save", "", *user, *copying, *self._more]

    def cli(self, *arguments):
        tls = ["--tls", "--cacert", "ca.pem", "--cert", "cert.pem", "--key", "key.pem"]
        login = ["-a", ROOT_PASSWORD, "--no-auth-warning"]
        command = ["redis-cli", "-e", "-p", str(self.port), *tls, *login, *map(str, arguments)]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    def offset(self):
        return int(self.cli("INFO", "replication").partition("master_repl_offset:")[2].split()[0])

    def catch_up_with(self, primary):
        wait_until(lambda: "master_link_status:up" in self.cli("INFO", "replication"), "the copy")
        offset = primary.offset()
        wait_until(lambda: self.offset() >= offset, "the replica to catch up")


class Watcher(Guarded):
    READY = "+monitor"

    def options(self):
        (self._folder / "sentinel.conf").write_text("".join(f"{line}\n" for line in self._more))
        return ["sentinel.conf", "--sentinel", *self.listening()]


class Member(Guarded):
    def options(self):
        self.bus = getattr(self, "bus", None) or free_port()
        cluster = (
            f"--cluster-enabled yes --tls-cluster yes --cluster-port {self.bus}"
            " --cluster-node-timeout 60000 --cluster-allow-replica-migration no"
        )
        return [*super().options(), *cluster.split()]


class Single:
    """`primary` holds the state of the agent `bot`, and `config` is for proxy.yaml."""

    def __init__(self, folder):
        self.files = Authority().files("127.0.0.1")
        self._folder, self._servers = folder, []

    def start(self):
        self.primary = self.add(Guarded)
        self.config = f'redis: {{url: "{self.primary.url}/2", {LOGIN}}}'

    def add(self, kind, *more):
        self._servers.append(kind(self._folder / f"redis{len(self._servers)}", self.files, *more))
        return self._servers[-1]

    def stop(self):
        for server in self._servers:
            server.stop()


class Sentinel(Single):
    def start(self):
        self.primary = self.add(Guarded)
        self.replica = self.add(Guarded, "--replicaof", "127.0.0.1", str(self.primary.port))
        self.watcher = self.add(
            Watcher,
            f"sentinel monitor main 127.0.0.1 {self.primary.port} 1",
            f"sentinel auth-pass main {ROOT_PASSWORD}",
            f"sentinel known-replica main 127.0.0.1 {self.replica.port}",
        )
        # Quick to act, and not put off by a busy machine.
        self.watcher.cli("SENTINEL", "DEBUG", "info-period", 300, "tilt-trigger", 60_000)
        gone = self.add(Guarded)
        gone.stop()
        urls = [server.url.replace("//", f"//:{ROOT_PASSWORD}@") for server in (gone, self.watcher)]
        self.config = f"redis: {{sentinels: {urls}, primary: main, database: 2, {LOGIN}}}"

    def fail_over(self):
        self.replica.catch_up_with(self.primary)
        self.primary.stop()
        self.watcher.cli("SENTINEL", "SET", "main", "down-after-milliseconds", 1000)


class Cluster(Single):
    """`primary` has the slot of the agent `bot` alone. `rest` has all others, and is the seed."""

    def start(self):
        self.rest, self.primary, self.replica = members = [self.add(Member) for _ in range(3)]
        self.slot = int(self.rest.cli("CLUSTER", "KEYSLOT", "{scope:bot}"))
        self.primary.cli("CLUSTER", "ADDSLOTS", self.slot)
        self.rest.cli("CLUSTER", "ADDSLOTSRANGE", 0, self.slot - 1, self.slot + 1, SLOTS - 1)
        for epoch, member in enumerate(members, 1):
            member.cli("CLUSTER", "SET-CONFIG-EPOCH", epoch)
            member.id = member.cli("CLUSTER", "MYID")
        for member, other in zip(members, members[1:] + members[:1], strict=True):
            member.cli("CLUSTER", "MEET", "127.0.0.1", other.port, other.bus)
        wait_until(lambda: self.primary.id in self.replica.cli("CLUSTER", "NODES"))
        self.replica.cli("CLUSTER", "REPLICATE", self.primary.id)
        wait_until(lambda: all("state:ok" in one.cli("CLUSTER", "INFO") for one in members))
        self.config = f'redis: {{cluster: ["{self.rest.url}"], {LOGIN}}}'

    def fail_over(self):
        self.replica.catch_up_with(self.primary)
        self.primary.stop()
        self.replica.cli("CLUSTER", "FAILOVER", "TAKEOVER")
        self.primary = self.replica

    def begin_move(self):
        """Moves the agent's keys to `rest`, while `primary` still owns their slot."""
        self.rest.cli("CLUSTER", "SETSLOT", self.slot, "IMPORTING", self.primary.id)
        self.primary.cli("CLUSTER", "SETSLOT", self.slot, "MIGRATING", self.rest.id)
        keys = self.primary.cli("CLUSTER", "GETKEYSINSLOT", self.slot, 100).splitlines()
        target = ["127.0.0.1", self.rest.port, "", 0, 30_000, "AUTH", ROOT_PASSWORD]
        self.primary.cli("MIGRATE", *target, "KEYS", *keys)

    def end_move(self):
        for member in (self.rest, self.primary):
            member.cli("CLUSTER", "SETSLOT", self.slot, "NODE", self.rest.id)
