"""A newcomer's first minute."""

import itertools
import os
import subprocess

import pytest

from tests.harness import BINARY, ROOT
from tests.harness.waiting import PATIENCE

CONTROLS = [
    "schema_validation",
    "agent_identity",
    "parameter_guards",
    "taint_tracking",
    "rate_limiting",
]


@pytest.fixture
def shell(tmp_path, usual_ports):
    env = {"PATH": os.environ["PATH"], "TMPDIR": str(tmp_path)}
    return {"cwd": tmp_path, "env": env, "text": True, "stdout": subprocess.PIPE}


def test_the_sample_passes_check_with_no_variable_set(shell):
    done = subprocess.run([BINARY, "-c", ROOT / "proxy.yaml", "check"], check=True, **shell)
    assert "4 agents" in done.stdout


def test_the_story_shows_each_control_and_leaves_nothing_behind(shell, tmp_path):
    shell["env"]["REDIS_URL"] = "never-used"
    story = subprocess.run([BINARY, "demo", "--once"], check=True, timeout=PATIENCE, **shell).stdout
    for control in CONTROLS:
        assert f"refused by {control}" in story
    assert "The audit log is whole" in story
    assert "\x1b" not in story
    assert list(tmp_path.iterdir()) == []


def test_the_printed_lines_do_as_they_say_while_a_second_demo_runs(shell, tmp_path):
    with subprocess.Popen([BINARY, "demo"], **shell) as demo:
        try:
            printed = list(itertools.takewhile(lambda line: "Ctrl-C" not in line, demo.stdout))
            pasted = [line for line in printed if line.startswith(("curl", str(BINARY)))]
            expected = ["cracked", "refunded", "parameter_guards", "taint_tracking", "6660"]
            for line, word in zip(pasted, expected, strict=True):
                assert word in subprocess.run(["sh", "-c", line], check=True, **shell).stdout
            subprocess.run([BINARY, "demo", "--once"], check=True, timeout=PATIENCE, **shell)
        finally:
            demo.terminate()
        assert demo.wait(PATIENCE) == 0
    assert list(tmp_path.iterdir()) == []
