"""An upgrade in place, while the sinks are fed and traffic is copied."""

import threading
import time

from tests.faults.load import Load
from tests.harness import wait_until
from tests.harness.waiting import PATIENCE
from tests.rollout.traffic import as_json
from tests.sinks.receivers import Siem
from tests.sinks.shop import POLICY, archived, exported, run


def test_no_sink_and_no_recording_misses_or_doubles_anything(
    chaperone, backends, database, tmp_path
):
    siem, folder = Siem(backends()), tmp_path / "archive"
    config = f"""
    audit: {{file_size: 32KiB}}
    sinks: {{{database.sink}, {siem.sink}, folder: {folder}}}
    recording: true
    candidate: next.yaml
    """
    proxy = chaperone(POLICY, config, files={"next.yaml": POLICY})
    is_under_way = threading.Event()

    def answer_late():
        is_under_way.set()
        siem.before_answering = lambda: None
        wait_until(lambda: "handing over" in proxy.log, "the upgrade")
        # Nothing shows that the old process is waiting for this answer, as it should be.
        time.sleep(0.2)

    with Load(proxy, ["POST /notes", "GET /ticket", "POST /notes"]) as load:
        siem.before_answering = answer_late
        assert is_under_way.wait(PATIENCE)
        [first_candidate] = wait_until(lambda: list(proxy.data.glob("candidate/*")))
        old = proxy.upgrade()
        assert not first_candidate.exists()
        load.wait_for_more()
    assert old.wait(PATIENCE) == 0
    assert proxy.stop() == 0

    [log], written = folder.iterdir(), exported(proxy)
    assert database.records() == siem.records() == archived(log) == written
    run(proxy, "audit", "verify", "--folder", log)
    assert as_json(proxy, "replay")["calls"] == len(load.answers)
    assert len(as_json(proxy, "policy", "list")["versions"]) == 1
    assert not list(proxy.data.glob("candidate/*"))
    assert '"ERROR"' not in proxy.log
