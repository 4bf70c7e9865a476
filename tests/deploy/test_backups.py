"""chaperone-backups, the script behind each deployment's hourly backup."""

import os
import shutil
import subprocess

import pytest

from tests.harness.waiting import PATIENCE


@pytest.fixture
def script(host):
    host.path("proxy.yaml").write_text("data_dir: var/lib/chaperone/data\npolicies: policy.yaml\n")
    host.path("policy.yaml").write_text("agents: {bot: {}}\n")

    def run(*words, **env):
        options = host.options("backups", ["chaperone-backups", *words], env)
        return subprocess.run(**options, capture_output=True, text=True, timeout=PATIENCE)

    return run


def test_only_the_oldest_backups_go_and_only_after_a_good_one_is_made(script, host):
    old = [f"chaperone-2020010{day}T000000Z.tar" for day in (1, 2, 3)]
    foreign = ["chaperone-1 of ours, kept T0Z.tar", "chaperone-before-the-upgrade.tar"]
    for name in old + foreign:
        (host.backups / name).touch()

    for keep in ["0", "two", "-1"]:
        assert "CHAPERONE_BACKUPS_KEEP" in script("make", CHAPERONE_BACKUPS_KEEP=keep).stderr
    host.data.rmdir()
    assert "nothing to back up" in script("make", CHAPERONE_BACKUPS_KEEP="2").stderr
    assert {path.name for path in host.backups.iterdir()} == {*old, *foreign}

    host.data.mkdir()
    assert script("make", CHAPERONE_BACKUPS_KEEP="2").returncode == 0
    left = {path.name for path in host.backups.iterdir()}
    assert (left & {*old, *foreign}, len(left)) == ({old[2], *foreign}, 4)


def test_a_restore_passes_over_backups_that_are_too_new_or_damaged(script, host):
    for hour in (12, 13, 14):
        (host.data / "hour").write_text(str(hour))
        host.run(["chaperone", "backup", host.backups / f"chaperone-20270131T{hour}0001Z.tar"], {})
    os.truncate(host.backups / "chaperone-20270131T130001Z.tar", 600)
    shutil.rmtree(host.data)

    for time in ["", "yesterday", "2027-01-31", "2027-01-31T14:00+01:00"]:
        assert "takes a time in UTC" in script("restore", "--before", time).stderr
    assert "no whole backup" in script("restore", "--before", "2027-01-31T12:00").stderr
    assert script("restore", "--befor", "2027-01-31T14:00").returncode == 2
    assert not host.data.exists()

    done = script("restore", "--before", "2027-01-31T14:00")
    assert (done.returncode, (host.data / "hour").read_text()) == (0, "12")
    assert "T130001Z.tar cannot be restored" in done.stderr
    again = script("restore")
    assert (again.returncode, (host.data / "hour").read_text()) == (1, "12")
