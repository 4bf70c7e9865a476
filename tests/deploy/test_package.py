"""The packages are built, installed outside the checkout, and run."""

import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import uuid
from pathlib import Path

import pytest

from tests.deploy.host import CONFINED, DEPLOY
from tests.harness import BINARY, allowed, wait_until
from tests.harness.waiting import PATIENCE

# Packing the binary twice can take a minute on a busy machine.
pytestmark = pytest.mark.timeout(300)


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def plays_the_demo(prefix, folder):
    env = {"PATH": str(prefix / "bin"), "TMPDIR": str(folder)}
    story = run("chaperone", "demo", "--once", cwd=folder, env=env, timeout=PATIENCE)
    return "The audit log is whole" in story


def settings(unit, key):
    return re.findall(rf"^{key}=(.*)", (DEPLOY / "systemd" / unit).read_text(), re.MULTILINE)


def system_calls(group):
    names = re.findall(r"^ +([@\w-]+)$", run("systemd-analyze", "syscall-filter", group), re.M)
    return {call for name in names for call in (system_calls(name) if "@" in name else [name])}


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    # A debug binary's symbols would more than double the time to pack it.
    run("strip", "-o", folder / "ready", BINARY)
    env = os.environ | {"CHAPERONE_BIN": "ready", "GZIP_LEVEL": "1"}
    run(DEPLOY / "package", "made here", cwd=folder, env=env)
    run("sha256sum", "--check", "SHA256SUMS", cwd=folder / "made here")
    yield folder / "made here"
    shutil.rmtree(folder)


def test_the_tarball_runs_the_demo_and_has_a_config_and_completions(
    packages, tmp_path, usual_ports
):
    [tarball] = packages.glob("*.tar.gz")
    run("tar", "-xf", tarball, "-C", tmp_path, "--strip-components=1")
    assert plays_the_demo(tmp_path, tmp_path)
    config = tmp_path / "share/chaperone/proxy.yaml"
    assert "4 agents" in run(tmp_path / "bin/chaperone", "-c", config, "check", env={})
    unit = (tmp_path / "lib/systemd/system/chaperone.service").read_text()
    assert "ExecStart=/usr/local/bin/chaperone run" in unit
    completions = tmp_path / "share/bash-completion/completions/chaperone"
    assert "chaperone" in run("bash", "-c", '. "$0"; complete -p chaperone', completions)


@pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, ["dpkg", "systemd-sysusers"])),
    reason="making its user takes root, dpkg and systemd's tools",
)
def test_the_deb_runs_the_demo_and_keeps_edits_and_data(packages, tmp_path, usual_ports):
    [deb], root = packages.glob("*.deb"), tmp_path / "root"
    (root / "var/lib/dpkg").mkdir(parents=True)
    dpkg = ["dpkg", f"--root={root}", f"--log={tmp_path}/log", "--force-script-chrootless"]
    # This root has no other package, not even the C library.
    install = [*dpkg, "--force-depends", "--force-unsafe-io", "--install", deb]
    run(*install)
    assert "libc6 (>= " in run("dpkg-deb", "--field", deb, "Depends")
    assert plays_the_demo(root / "usr", tmp_path)

    uid, gid = re.search(
        r"^chaperone:x:(\d+):(\d+)", (root / "etc/passwd").read_text(), re.M
    ).groups()
    folders = ["etc/chaperone", "var/lib/chaperone", "var/backups/chaperone"]
    modes = run("stat", "--format=%u:%g:%a", *folders, cwd=root).split()
    assert modes == [f"0:{gid}:750", f"{uid}:{gid}:700", f"{uid}:{gid}:700"]

    config, record = root / "etc/chaperone/proxy.yaml", root / "var/lib/chaperone/record"
    config.write_text("# edited")
    record.touch()
    run(*install)
    assert config.read_text() == "# edited"
    run(*dpkg, "--purge", "chaperone")
    assert (config.exists(), (root / "usr/bin").exists(), record.exists()) == (False, False, True)


def test_what_is_not_chaperone_is_not_packed(tmp_path):
    env = os.environ | {"CHAPERONE_BIN": shutil.which("true")}
    done = subprocess.run([DEPLOY / "package", tmp_path], env=env, capture_output=True, text=True)
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "is not a Chaperone" in done.stderr


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="it lists the filter's calls")
def test_the_units_commands_serve_reload_back_up_and_upgrade_under_their_filter(host, backend):
    config = host.local((DEPLOY / "systemd/proxy.yaml").read_text(), "proxy")
    config = config.replace("http://127.0.0.1:9001", backend.url)
    config = config.replace("listen: 127.0.0.1", f"listen: {host.addresses['proxy']}")
    host.path("/etc/chaperone/proxy.yaml").write_text(config)
    shutil.copytree(DEPLOY.parent / "policies", host.path("/etc/chaperone/policies"))

    def commands(unit, key):
        calls = set()
        for group in settings(unit, "SystemCallFilter"):
            calls = calls - system_calls(group[1:]) if "~" in group else calls | system_calls(group)
        rule = {"action": "SCMP_ACT_ALLOW", "names": sorted(calls)}
        profile = {"defaultAction": "SCMP_ACT_ERRNO", "defaultErrnoRet": 1, "syscalls": [rule]}
        host.path(unit).write_text(json.dumps(profile))
        lines = [line.replace("/usr/bin/", "") for line in settings(unit, key)]
        return [[*CONFINED, host.path(unit), *shlex.split(line)] for line in lines]

    name = uuid.uuid4().hex
    env = dict(line.split("=") for line in settings("chaperone.service", "Environment"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(PATIENCE)
        [start] = commands("chaperone.service", "ExecStart")
        host.start("proxy", start, env | {"NOTIFY_SOCKET": f"@{name}"}, 8002)
        assert systemd.recv(99) == b"READY=1"
        first = host.processes["proxy"]
        key = host.run(["chaperone", "key", "issue", "support-bot"], env).strip()

        for command in commands("chaperone.service", "ExecReload"):
            host.run([first.pid if word == "$MAINPID" else word for word in command], env)
        wait_until(lambda: "config.reload" in host.run(["chaperone", "audit", "export"], env))
        [backup] = commands("chaperone-backup.service", "ExecStart")
        assert "It is whole" in host.run(backup, env)

        first.send_signal(signal.SIGUSR2)
        heir = int(re.search(rb"MAINPID=(\d+)", systemd.recv(99) + systemd.recv(99))[1])
        try:
            assert first.wait(PATIENCE) == 0
            assert "Seccomp:\t2" in Path(f"/proc/{heir}/status").read_text()
            allowed(host.ask(host.url("proxy", 8002) + "/tickets/7", key))
        finally:
            os.kill(heir, signal.SIGKILL)
