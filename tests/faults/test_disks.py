"""A disk that takes no more refuses actions, loses nothing, and is used again when it can be."""

import contextlib
import resource
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.faults.load import allowed_in_log, seen_by
from tests.harness import BINARY, allowed, refused, wait_until

POLICY = """
operations:
  api.read: {match: GET /read}
  api.write: {match: POST /write}
  api.rated: {match: POST /rated, rate: 3/1h}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
"""


class Disk:
    """A small file system over a proxy's data folder, in a mount namespace of its own."""

    def __init__(self, proxy, holder):
        self._mounted_at = proxy.data
        self._enter = ["nsenter", f"--target={holder}", "-U", "-m", "--preserve-credentials"]
        proxy.data = Path(f"/proc/{holder}/root{proxy.data}")
        proxy.command = [*self._enter, "env", f"--chdir={proxy.folder}", BINARY]
        self._ballast = proxy.data / "ballast"

    def fill(self):
        with self._ballast.open("ab", buffering=0) as ballast, contextlib.suppress(OSError):
            while True:
                ballast.write(bytes(4096))

    def clear(self):
        self._ballast.unlink()

    def remount(self, mode):
        command = ["mount", "-o", f"remount,bind,{mode}", self._mounted_at]
        subprocess.run([*self._enter, *command], check=True)


@pytest.fixture
def proxy(chaperone):
    return chaperone(POLICY, start=False)


@pytest.fixture
def disk(proxy):
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("a mount namespace needs unshare and nsenter")
    proxy.data.mkdir()
    script = 'mount -t tmpfs -o size=4m,mode=700 tmpfs "$0" && echo mounted && exec cat'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, proxy.data]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, **pipes) as holder:
        if (said := holder.stdout.readline().strip()) != "mounted":
            pytest.skip(f"this user cannot mount in a namespace: {said}")
        yield Disk(proxy, holder.pid)


def check_refusing(proxy, backend):
    seen = len(backend.requests)
    refused(proxy.post("/write"), 503, "unavailable")
    refused(proxy.post("/rated"), 503, "unavailable")
    assert len(backend.requests) == seen
    assert proxy.get("/gateway/ready", agent=None).status_code == 503
    allowed(proxy.get("/gateway/health", agent=None))


def check_recovered(proxy, backend):
    wait_until(lambda: proxy.get("/gateway/ready", agent=None).is_success, "it to be ready")
    allowed(proxy.post("/write"))
    allowed(proxy.post("/rated"))
    proxy.crash()
    proxy.start()
    assert [proxy.post("/rated").status_code for _ in range(2)] == [200, 429]
    assert set(seen_by(backend)) <= set(allowed_in_log(proxy))
    assert proxy.cli("audit", "verify").returncode == 0


def test_a_full_disk_refuses_actions_until_there_is_space(proxy, disk, backend):
    allowed(proxy.start().post("/rated"))
    disk.fill()
    # The log's last page still has room for a few records.
    wait_until(lambda: proxy.post("/write").status_code == 503, "the disk to be full")
    check_refusing(proxy, backend)
    assert proxy.admin("POST", "/admin/agents/bot/freeze").status_code == 503
    upgrade = proxy.cli("run", "--upgrade")
    assert upgrade.returncode == 1
    assert "does not hand over" in upgrade.output
    disk.clear()
    check_recovered(proxy, backend)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux limits another process")
def test_a_disk_that_stops_taking_writes_refuses_actions_until_it_does_again(proxy, backend):
    # Linux will not remount a disk read-only under open files, so each write is made to fail.
    allowed(proxy.start().post("/rated"))
    _, most = resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, (0, most))
    check_refusing(proxy, backend)
    health = proxy.cli("health")
    assert health.returncode == 1
    assert "not ready: the" in health.output
    assert proxy.cli("health", "--alive").stdout == "alive\n"
    resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, (most, most))
    check_recovered(proxy, backend)


def test_a_read_only_disk_stops_the_start_and_loses_nothing(proxy, disk, backend):
    allowed(proxy.start().post("/rated"))
    proxy.crash()
    disk.remount("ro")
    done = proxy.cli("run")
    assert done.returncode == 1
    assert "Read-only file system" in done.output
    disk.remount("rw")
    check_recovered(proxy.start(), backend)
