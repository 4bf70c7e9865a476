"""The audit log as evidence: kept, signed, exported and summarised."""

import csv
import gzip
import io
import json
import shutil
import subprocess

import pytest

from tests.harness import allowed, wait_until

POLICY = """
operations:
  api.ticket: {match: "GET /tickets/{id}"}
  api.refund: {match: POST /refunds, guards: {amount: {max: 500}}}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
  other: {keys: ["${OTHER_KEY}"], allow: ["api.*"]}
"""


def audit(proxy, *arguments):
    done = proxy.cli("audit", *arguments)
    assert done.returncode == 0, done.output
    return done.stdout


def fault(proxy, *arguments):
    done = proxy.cli("audit", *arguments)
    assert done.returncode == 1, done.output
    return done.stderr


def exported(proxy, *options):
    return [json.loads(line) for line in audit(proxy, "export", *options).splitlines()]


def refund(proxy, amount=5, **rest):
    return proxy.post("/refunds", json={"amount": amount}, **rest)


def compressed(proxy):
    return sorted((proxy.data / "audit").glob("*.jsonl.gz"))


def test_closed_files_are_ordinary_gzip_and_outlive_kill_9(chaperone):
    proxy = chaperone(POLICY, "audit: {file_size: 1KB}")
    ids = set()

    def work_until(files):
        ids.add(allowed(refund(proxy)).headers["x-request-id"])
        return len(compressed(proxy)) >= files

    for files in [1, 3, 5]:
        wait_until(lambda files=files: work_until(files))
        proxy.crash()
        assert "is whole" in audit(proxy, "verify")
        proxy.start()
    first = compressed(proxy)[0]
    assert first.stat().st_mode & 0o777 == 0o600
    assert audit(proxy, "export").encode().startswith(gzip.decompress(first.read_bytes()))
    assert ids <= {record.get("request_id") for record in exported(proxy)}
    events = proxy.admin("GET", "/events?limit=1000").json()["events"]
    assert ids == {event["request_id"] for event in events}


def test_retention_leaves_a_log_that_verifies_and_deletion_does_not(chaperone):
    proxy = chaperone(POLICY, "audit: {file_size: 1KB, retention: 1s}")
    mark = proxy.data / "audit/dropped.json"
    allowed(refund(proxy))
    stale = proxy.write("stale", audit(proxy, "checkpoint"))
    signed = json.loads(stale.read_text())["seq"]
    wait_until(
        lambda: refund(proxy) and mark.exists() and json.loads(mark.read_text())["seq"] > signed
    )
    proxy.stop()
    assert "Retention dropped records 1 to" in audit(proxy, "verify")
    assert "audit.drop" in {record.get("action") for record in exported(proxy)}
    assert "show nothing" in fault(proxy, "verify", "--checkpoints", stale)

    proxy.write_config("audit: {file_size: 1KB, retention: forever}")
    proxy.start()
    wait_until(lambda: refund(proxy) and len(compressed(proxy)) >= 3)
    proxy.stop()
    start = json.loads(mark.read_text())["seq"] + 1
    (proxy.data / f"audit/{start:016}.jsonl.gz").unlink()
    assert "missing first file" in fault(proxy, "verify")


def test_a_checkpoint_kept_elsewhere_shows_a_cut_or_rewritten_log(chaperone):
    proxy = chaperone(POLICY)
    for _ in range(3):
        refund(proxy, 501)
    proxy.stop()
    assert (proxy.data / "audit.key").stat().st_mode & 0o777 == 0o600
    kept = proxy.write("kept", audit(proxy, "checkpoint"))
    evidence = ["verify", "--checkpoints", kept, "--public-key", audit(proxy, "public-key").strip()]
    assert "agrees with 1 checkpoint" in audit(proxy, *evidence)

    [path] = proxy.audit_files()
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))
    assert "cut:" in fault(proxy, "verify")
    (proxy.data / "audit/checkpoints.ndjson").unlink()
    assert "is whole" in audit(proxy, "verify")
    assert "cut:" in fault(proxy, *evidence)

    shutil.rmtree(proxy.data)
    proxy.start()
    for _ in range(4):
        refund(proxy, 502)
    proxy.stop()
    assert "rewritten:" in fault(proxy, *evidence)
    assert "not signed" in fault(proxy, "verify", "--checkpoints", kept)
    for text in ["", "nonsense\n"]:
        assert "checkpoint" in fault(proxy, "verify", "--checkpoints", proxy.write("bad", text))


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_openssl_makes_the_key_and_checks_a_periodic_checkpoint(chaperone):
    proxy = chaperone(POLICY, "audit: {key_file: own.pem, checkpoint_every: 100ms}", start=False)
    assert "audit.key_file" in proxy.cli("check").stderr

    def openssl(line):
        subprocess.run(["openssl", *line.split()], cwd=proxy.folder, check=True)

    openssl("genpkey -algorithm ed25519 -out own.pem")
    refund(proxy.start())
    path = proxy.data / "audit/checkpoints.ndjson"
    line = wait_until(lambda: path.exists() and path.read_text()).splitlines()[0]
    signed = json.loads(line)
    proxy.write("text", "chaperone-audit {v} {kind} {seq} {hash} {timestamp}".format(**signed))
    proxy.write("signature", bytes.fromhex(signed["signature"]))
    openssl("pkeyutl -verify -inkey own.pem -rawin -in text -sigfile signature")
    assert not (proxy.data / "audit.key").exists()


def test_export_selects_by_agent_session_user_and_time(chaperone):
    proxy = chaperone(POLICY)
    token = proxy.cli("token", "session", "bot", "--session", "s", "--user", "u-9").stdout.strip()
    calls = [{"agent": "other"}, {"session": "a"}, {"session": token}]
    ids = [allowed(refund(proxy, **call)).headers["x-request-id"] for call in calls]
    proxy.stop()
    selections = [["--agent", "other"], ["--agent", "bot", "--session", "a"], ["--user", "u-9"]]
    for options, wanted in zip(selections, ids, strict=True):
        calls = [record for record in exported(proxy, *options) if record["kind"] != "admin"]
        assert [(r["kind"], r["request_id"]) for r in calls] == [
            ("decision", wanted),
            ("result", wanted),
        ]
    everything = exported(proxy, "--since", "1h")
    assert everything == proxy.audit()
    last = max(record["timestamp"] for record in everything)
    assert exported(proxy, "--until", last) == [r for r in everything if r["timestamp"] < last]
    assert exported(proxy, "--since", last) == [r for r in everything if r["timestamp"] == last]
    assert proxy.cli("audit", "export", "--since", "lately").returncode == 2

    with proxy.audit_files()[-1].open("a") as log:
        log.write("damage\n")
    assert "1 line of the log could not be read" in fault(proxy, "export")


def test_no_cell_of_the_csv_is_a_formula(chaperone):
    proxy = chaperone(POLICY)
    reasons = ["=1+1", " +1", "-1", "@SUM(A1)", 'a;=1,"b"', "\t=1", "two\r\n=lines"]
    for reason in reasons:
        proxy.admin("POST", "/admin/agents/bot/freeze", json={"reason": reason})
        proxy.admin("POST", "/admin/agents/bot/unfreeze")
    rows = csv.DictReader(io.StringIO(audit(proxy, "export", "--format", "csv")))
    assert [row["why"] for row in rows if row["action"] == "agent.freeze"] == [
        *("'" + reason for reason in reasons[:4]),
        'a;\'=1,"b"',
        "\\u0009=1",
        "two\\u000d\\u000a=lines",
    ]


def test_the_summary_tells_what_an_agent_read_did_and_sent_and_with_what(chaperone):
    config = """
    upstreams:
      api: {url: "${BACKEND}", prefix: /, credential: {header: X-Key, value: "${SHOP_KEY}"}}
    """
    proxy = chaperone(POLICY, config)
    size = len(allowed(proxy.get("/tickets/7")).content)
    refund(proxy, 25)
    refund(proxy, 900)
    refund(proxy, 30, agent="other")
    proxy.stop()
    summary = json.loads(audit(proxy, "summary", "--agent", "bot", "--json"))
    once = {"allowed": 1, "answered": 1, "result_bytes": size, "tokens": 0}
    assert summary["read"] == {"rows": {"api.ticket": once}, "complete": True}
    assert summary["did"]["rows"] == {"api.refund": once}
    assert [sent["params"] for sent in summary["sent"]["rows"].values()] == [{"amount": 25}]
    assert summary["stopped"]["rows"] == {"api.refund by parameter_guards": 1}
    [(credential, times)] = summary["credentials"]["rows"].items()
    assert (credential.lower(), times) == ("api: value x-key", 2)
    assert '{"amount":25}' in audit(proxy, "summary", "--agent", "bot")
    assert "No record matches" in audit(proxy, "summary", "--agent", "nobody")
