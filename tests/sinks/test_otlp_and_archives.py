"""The audit log in a SIEM, a folder and a bucket."""

import json
import shutil

from tests.harness import Reply, allowed, wait_until
from tests.sinks.receivers import SECRET_KEY, Bucket, Siem
from tests.sinks.shop import (
    POLICY,
    TENANT,
    admin,
    archived,
    call,
    caught_up,
    exported,
    failure,
    hold,
    run,
    status,
    tenant_files,
)


def test_retention_waits_for_a_siem_that_is_down(chaperone, backends):
    siem = Siem(backends())
    siem.is_down, siem.most = True, 15
    proxy = chaperone(POLICY, f"audit: {{file_size: 2KiB, retention: 1s}}\nsinks: {{{siem.sink}}}")
    call(proxy, 10)
    hold(proxy)
    wait_until(lambda: "a sink has not got it yet" in proxy.log)
    assert "503" in failure(proxy, "otlp")
    proxy.crash()
    written = exported(proxy)
    siem.is_down = False
    caught_up(proxy.start(), "otlp")

    assert siem.records()[: len(written)] == written
    assert written[0]["seq"] == 1
    attributes = siem.attributes()[: len(written)]
    assert [a["log.record.uid"] for a in attributes] == [record["hash"] for record in written]
    [held] = [taken for taken in siem.taken if '"allowed":false' in taken.body.string_value]
    assert (held.severity_text, held.event_name) == ("WARN", "chaperone.decision")
    assert siem.resource["chaperone.log"] == admin(proxy, "GET", "/admin/sinks")["log"]
    wait_until((proxy.data / "audit/dropped.json").exists, "retention to go on")


def test_only_a_batch_whose_answer_was_lost_comes_twice_and_is_the_same(chaperone, backends):
    siem = Siem(backends())
    siem.answers.append(Reply(502))
    proxy = chaperone(POLICY, f"sinks: {{{siem.sink}}}")
    admin(proxy, "POST", "/admin/agents/other/freeze")
    caught_up(proxy, "otlp")
    first, again = siem.taken
    assert first == again

    proxy.crash()
    siem.reject_one()
    call(proxy.start(), 2)
    caught_up(proxy, "otlp")
    assert siem.records()[1:] == exported(proxy)
    assert status(proxy, "otlp")["lost"] == 1

    proxy.stop()
    cursor = proxy.data / "audit/sinks/otlp.json"
    cursor.write_text(json.dumps(json.loads(cursor.read_text()) | {"v": 2}))
    assert "otlp.json has version 2" in proxy.cli("run").output


def test_archives_verify_by_themselves_and_keep_tenants_apart(chaperone, backends, tmp_path):
    bucket, folder = Bucket(backends(), tmp_path / "s3"), tmp_path / "archive"

    def config(secret):
        return f"audit: {{file_size: 2KiB}}\nsinks: {{folder: {folder}, {bucket.sink(secret)}}}\n"

    proxy = chaperone(POLICY, TENANT + config("wrong"), files=tenant_files(config(SECRET_KEY)))
    call(proxy, 5)
    assert failure(proxy, "s3") == "it answered 403 Forbidden SignatureDoesNotMatch"
    proxy.crash()
    proxy.write_config(TENANT + config(SECRET_KEY))
    call(proxy.start(), 5)
    caught_up(proxy, "s3")
    allowed(proxy.get("/tenants/acme/ticket", agent="acme"))
    log, of_acme = (admin(proxy, "GET", "/admin/sinks", name)["log"] for name in (None, "acme"))
    assert proxy.stop() == 0

    key, written = run(proxy, "audit", "public-key").strip(), exported(proxy)
    verify = ["-c", "none.yaml", "audit", "verify", "--public-key", key, "--folder"]
    for root in (folder, tmp_path / "s3/logs/my audit"):
        assert archived(root / log) == written
        assert f"up to seq {len(written)} " in run(proxy, *verify, root / log)
        assert {record["tenant"] for record in archived(root / "tenants/acme" / of_acme)} == {
            "acme"
        }
    max((folder / log).glob("*.gz")).unlink()
    assert "cut" in proxy.cli(*verify, folder / log).output


def test_an_archive_is_never_overwritten_by_a_log_that_went_back(chaperone, tmp_path):
    folder = tmp_path / "archive"
    proxy = chaperone(POLICY, f"sinks: {{folder: {folder}}}")
    proxy.stop()
    shutil.copytree(proxy.data, tmp_path / "earlier")
    call(proxy.start(), 1)
    proxy.stop()
    [log] = folder.iterdir()
    before = archived(log)

    shutil.rmtree(proxy.data)
    shutil.copytree(tmp_path / "earlier", proxy.data)
    call(proxy.start(), 2)
    proxy.stop()
    assert "the archive holds another" in proxy.log
    assert archived(log) == before != []
