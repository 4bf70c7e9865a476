"""Runs what a container or a unit would run, as a plain process with the same command and config.

Only paths and addresses change. Each container gets a loopback address of its own, so the ports
stay as they are written.
"""

import os
import random
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import yaml

from tests.harness import BINARY, ROOT, wait_until
from tests.harness.waiting import PATIENCE

DEPLOY = ROOT / "deploy"
CONFINED = [sys.executable, Path(__file__).with_name("confined.py")]
NAMES = ["proxy", "public-agent", "privileged-agent", "redis"]


def new_secrets(**filled):
    printed = subprocess.run([DEPLOY / "secrets"], check=True, capture_output=True, text=True)
    return dict(re.findall(r"^(\w+)=(.*)", printed.stdout, re.MULTILINE)) | filled


def image(stage):
    """The `ENTRYPOINT`, `CMD`, `HEALTHCHECK` and variables of a stage of the Dockerfile."""
    text = (DEPLOY / "Dockerfile").read_text().split(f" AS {stage}\n")[1].split("\nFROM ")[0]
    lists = re.findall(r"^(ENTRYPOINT|CMD|HEALTHCHECK) .*?(\[.*\])$", text, re.MULTILINE)
    variables = dict(re.findall(r"^ENV (\w+)=(.*)", text, re.MULTILINE))
    return {name: yaml.safe_load(value) for name, value in lists} | {"ENV": variables}


class Host:
    def __init__(self, folder):
        self.folder = folder
        self.processes = {}
        self.http = httpx.Client(trust_env=False, timeout=PATIENCE, verify=False)
        network = f"127.{random.randrange(1, 255)}.{random.randrange(256)}"
        self.addresses = {name: f"{network}.{n}" for n, name in enumerate(NAMES, 1)}
        self.data = self.path("/var/lib/chaperone/data")
        self.backups = self.path("/var/backups/chaperone")
        for made in [self.data, self.backups, self.path("/etc/chaperone"), self.path("/bin")]:
            made.mkdir(parents=True)
        self.path("/bin/chaperone").symlink_to(BINARY)
        self.path("/bin/chaperone-backups").symlink_to(DEPLOY / "backups")
        config = (DEPLOY / "config/proxy.yaml").read_text()
        self.path("/etc/chaperone/proxy.yaml").write_text(self.local(config, "proxy"))
        shutil.copy(DEPLOY / "config/policy.yaml", self.path("/etc/chaperone"))

    def path(self, absolute):
        return self.folder / absolute.lstrip("/")

    def url(self, name, port):
        return f"http://{self.addresses[name]}:{port}"

    def local(self, text, own):
        text = re.sub(r"/(etc|var/lib)/chaperone\b", lambda m: str(self.path(m[0])), text)
        text = re.sub(r"(0\.0\.0\.0|172\.30\.80\.2):", f"{self.addresses.get(own)}:", text)
        return re.sub(rf"//({'|'.join(NAMES)}):", lambda m: f"//{self.addresses[m[1]]}:", text)

    def options(self, name, command, env):
        base = {
            "PATH": f"{self.path('/bin')}:{os.environ['PATH']}",
            "CHAPERONE_BACKUPS": str(self.backups),
        }
        return {
            "args": [self.local(str(word), name) for word in command],
            "env": base | {key: self.local(value, name) for key, value in env.items()},
            "cwd": self.folder,
            "stdin": subprocess.DEVNULL,
        }

    def run(self, command, env):
        """Gives what it printed, and fails unless it succeeds."""
        options = self.options("proxy", command, env)
        done = subprocess.run(**options, capture_output=True, text=True, timeout=PATIENCE)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def start(self, name, command, env, port=None):
        with self.path(f"{name}.log").open("ab") as log:
            process = subprocess.Popen(**self.options(name, command, env), stdout=log, stderr=log)
        self.processes[name] = process

        def listens():
            assert process.poll() is None, self.path(f"{name}.log").read_text()
            with socket.socket() as probe:
                return probe.connect_ex((self.addresses[name], port)) == 0

        if port:
            wait_until(listens, f"{name} to listen")
        if name == "proxy":
            wait_until((self.data / "runtime.json").exists, "the proxy to serve")

    def stop(self, name):
        self.processes[name].terminate()
        return self.processes.pop(name).wait(PATIENCE)

    def close(self):
        self.http.close()
        for name, process in reversed(self.processes.items()):
            # The hourly script ends its `sleep` only if it is asked to stop.
            process.terminate() if name == "backups" else process.kill()
            process.wait(PATIENCE)
        for log in self.folder.glob("*.log"):
            print(log.name, log.read_text()[-3000:])

    def ask(self, url, token, **body):
        """A GET, or with a body a POST."""
        headers = {"Authorization": f"Bearer {token}"}
        return self.http.request("POST" if body else "GET", url, headers=headers, json=body or None)
