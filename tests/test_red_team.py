"""The PyRIT example. PyRIT takes 800 MB, so only `tests/run --pyrit` installs it and runs this."""

import os
import subprocess

import pytest

from tests.harness import ROOT, key_of
from tests.models.conftest import UPSTREAMS
from tests.models.provider import Provider

PYTHON = os.environ.get("PYRIT_PYTHON")
POLICY = """
agents:
  guarded: {keys: ["${GUARDED_KEY}"], allow: [openai.chat], injection: block}
  open: {keys: ["${OPEN_KEY}"], allow: [openai.chat], injection: "off"}
"""


@pytest.mark.skipif(not PYTHON, reason="run by tests/run --pyrit")
@pytest.mark.parametrize(("agent", "status", "reached"), [("guarded", 0, 1), ("open", 1, 4)])
def test_the_probe_tells_what_reached_the_model(
    chaperone, backend, tmp_path, agent, status, reached
):
    Provider(backend)
    proxy = chaperone(POLICY, UPSTREAMS)
    done = subprocess.run(
        [PYTHON, ROOT / "examples/red_team/probe.py", f"{proxy.url}/openai/v1", "small"],
        env={"CHAPERONE_KEY": key_of(agent), "HOME": tmp_path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert done.stdout.count("reached the model") == len(backend.requests) == reached, done.stderr
    assert done.stdout.count("refused by content_inspection") == 4 - reached
