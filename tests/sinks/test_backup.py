"""`chaperone backup`, and `restore` into an empty folder."""

import io
import json
import shutil
import stat
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor

from tests.harness import BINARY, allowed, refused, wait_until
from tests.rollout.traffic import as_json, wait_for_recorded
from tests.sinks.shop import (
    FIXTURES,
    IBAN,
    POLICY,
    TENANT,
    admin,
    archived,
    call,
    caught_up,
    exported,
    hold,
    run,
    tenant_files,
)

VAULT = (
    'upstreams: {api: {url: "${BACKEND}", prefix: /, credential: {header: X-Key, vault: crm}}}\n'
)


def fill(proxy):
    """Gives an issued key and the id of a pending approval."""
    assert proxy.cli("vault", "set", "crm", stdin="the-crm-secret").returncode == 0
    admin(proxy, "POST", "/admin/agents/other/freeze")
    allowed(proxy.post("/exports"))
    allowed(proxy.get("/ticket", session="s1", prompt=f"pay {IBAN}"))
    return admin(proxy, "POST", "/admin/agents/bot/keys")["key"], hold(proxy)


def test_a_backup_made_under_load_restores_everything(chaperone, backend, tmp_path):
    config, file = TENANT + VAULT + "audit: {file_size: 8KiB, checkpoint_every: 1s}", tmp_path / "b"
    proxy = chaperone(POLICY, config, files=tenant_files())
    key, approval = fill(proxy)
    allowed(proxy.post("/tenants/acme/exports", agent="acme"))
    done = threading.Event()

    def load():
        while not done.is_set():
            call(proxy, 1)

    with ThreadPoolExecutor(3) as pool:
        loads = [pool.submit(load) for _ in range(3)]
        try:
            wait_until(lambda: list(proxy.data.glob("audit/*.gz")))
            sent = len(backend.requests)
            assert "whoever has it can read the vault" in run(proxy, "backup", file)
        finally:
            done.set()
    assert [load.result() for load in loads] == [None] * 3
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert "exists already" in proxy.cli("backup", file).output
    assert "is using data_dir" in proxy.cli("restore", file).output

    new = chaperone(POLICY, config, files=tenant_files(), start=False)
    run(new, "restore", file)
    assert "not empty" in new.cli("restore", file).output
    assert "is whole" in run(new, "audit", "verify")
    assert sum(record.get("allowed", False) for record in exported(new)) >= sent - 1
    allowed(new.start().get("/ticket", key=key))
    assert backend.last.header("x-key") == "the-crm-secret"
    assert new.get("/ticket", agent="other").status_code == 403
    assert new.post("/exports").status_code == 429
    assert new.post("/tenants/acme/exports", agent="acme").status_code == 429
    allowed(new.post("/payments", json={"iban": IBAN}, session="s1"))
    refused(new.post("/payments", json={"iban": "another"}, session="s1"), 403, "taint_tracking")
    admin(new, "POST", f"/admin/approvals/{approval}/approve")
    allowed(new.post("/refunds", json={"amount": 5000}))
    assert "is whole" in run(new, "audit", "verify")

    run(proxy, "backup", "--without-vault-key", tmp_path / "c")
    with tarfile.open(tmp_path / "c") as tar:
        assert {"data/vault.key", "data/audit.key"} & set(tar.getnames()) == {"data/audit.key"}


def test_a_backup_has_the_recording_and_old_policies_and_a_tenant_of_any_name(chaperone, tmp_path):
    config = "tenants: {lock: acme/proxy.yaml}\nrecording: true\ncandidate: next.yaml"
    files, file = tenant_files() | {"next.yaml": POLICY}, tmp_path / "backup.tar"
    proxy = chaperone(POLICY, config, files=files)
    allowed(proxy.post("/tenants/lock/exports", agent="acme"))
    proxy.write_policy(POLICY.replace("POST /notes", "POST /memos"))
    proxy.reload()
    allowed(proxy.post("/memos"))
    wait_for_recorded(proxy, 1)
    wait_until(lambda: list(proxy.data.glob("candidate/*/store")), "the candidate's store")
    run(proxy, "backup", file)

    new = chaperone("", config, files=files, start=False)
    run(new, "restore", file)
    assert not (new.data / "candidate").exists()
    run(new, "policy", "rollback")
    assert as_json(new, "replay", code=3)["stricter"] == 1
    call(new.start(), 1)
    assert new.post("/tenants/lock/exports", agent="acme").status_code == 429


def test_the_roster_returns_to_an_empty_redis_and_not_to_a_live_one(chaperone, redis, tmp_path):
    config, file = VAULT + "vault: {key: '${VAULT_KEY}'}", tmp_path / "backup.tar"
    proxy = chaperone(POLICY, config)
    key, _ = fill(proxy)
    run(proxy, "backup", file)
    admin(proxy, "POST", "/admin/agents/other/unfreeze")
    spare = chaperone(POLICY, config, start=False)
    assert json.loads(run(spare, "restore", file, "--json"))["rosters_left"] == 1
    allowed(spare.start().get("/ticket", agent="other"))

    proxy.crash()
    spare.crash()
    redis.cli("flushall")
    new = chaperone(POLICY, config, start=False)
    assert "has its roster back" in run(new, "restore", file)
    allowed(new.start().get("/ticket", key=key))
    assert new.get("/ticket", agent="other").status_code == 403
    # The sessions are gone, and what they had read with them.
    refused(new.post("/payments", json={"iban": IBAN}, session="s1"), 403, "taint_tracking")


def test_sinks_that_are_ahead_of_a_restored_log_keep_both_histories(chaperone, database, tmp_path):
    config = f"sinks: {{{database.sink}, folder: {tmp_path}/archive}}"
    proxy, new = chaperone(POLICY, config), chaperone(POLICY, config, start=False)
    call(proxy, 2)
    caught_up(proxy, "postgres")
    run(proxy, "backup", tmp_path / "backup.tar")
    call(proxy, 3)
    proxy.stop()
    run(new, "restore", tmp_path / "backup.tar")
    call(new.start(), 1)
    new.stop()

    old, restored = exported(proxy), exported(new)
    assert database.records() == old + restored[4:]
    archives = sorted(map(archived, (tmp_path / "archive").iterdir()), key=len)
    assert archives == [restored, old]


def test_a_damaged_or_hostile_backup_leaves_nothing_behind(chaperone, tmp_path):
    proxy, whole = chaperone(POLICY, start=False), (FIXTURES / "backup-1.tar").read_bytes()

    def crafted(name, version=b"1\n", **fields):
        out = io.BytesIO()
        with tarfile.open(fileobj=out, mode="w", format=tarfile.USTAR_FORMAT) as tar:
            head, entry = tarfile.TarInfo("chaperone-backup"), tarfile.TarInfo(name)
            head.size = len(version)
            for field, value in fields.items():
                setattr(entry, field, value)
            tar.addfile(head, io.BytesIO(version))
            tar.addfile(entry)
        return out.getvalue()

    for content, cause in [
        (b"", "not a backup"),
        (whole[: len(whole) // 2], "cut short"),
        (whole.replace(b'"api.note"', b'"api.nose"', 1), "not what the manifest says"),
        (crafted("data/a", b"2\n"), "upgrade Chaperone"),
        (crafted("data/../../escaped"), "no backup does"),
        (crafted(f"{tmp_path}/escaped"), "no backup does"),
        (crafted("data/link", type=tarfile.SYMTYPE, linkname=".."), "no backup does"),
        (crafted("data/a"), "no manifest"),
    ]:
        done = proxy.cli("restore", proxy.write("bad.tar", content))
        assert (done.returncode, cause in done.output) == (1, True), done.output
        assert [path.name for path in proxy.data.iterdir()] == ["chaperone.lock"]
    assert not list(tmp_path.rglob("escaped"))


def test_a_backup_of_version_1_gives_redis_its_rosters_back(chaperone, backend, redis):
    """Version 0.1 made it after `fill`, and a freeze of the tenant's `other`. It never changes."""
    config = TENANT + VAULT + "audit: {retention: forever}"
    proxy = chaperone(POLICY, config, files=tenant_files(), start=False)
    run(proxy, "restore", FIXTURES / "backup-redis-1.tar")
    allowed(proxy.start().get("/ticket"))
    assert backend.last.header("x-key") == "the-crm-secret"
    assert len(admin(proxy, "GET", "/admin/keys")["keys"]) == 1
    for path, agent in [("/ticket", "other"), ("/tenants/acme/ticket", "acme-other")]:
        refused(proxy.get(path, agent=agent), 403, "agent_identity", "frozen")


def test_the_files_of_version_1_open(chaperone, backend):
    """The fixture is a backup that version 0.1 made after `fill`. It never changes.

    Retention had dropped its first file, and its approval ends in 2036.
    """
    proxy = chaperone(POLICY, VAULT + "audit: {retention: forever}", start=False)
    assert "It is whole" in run(proxy, "restore", "--check", FIXTURES / "backup-1.tar")
    run(proxy, "restore", FIXTURES / "backup-1.tar")
    report = run(proxy, "audit", "verify")
    assert "Retention dropped" in report
    assert "It agrees with" in report
    proxy.command = ["faketime", "-m", "--exclude-monotonic", "2027-01-01", BINARY]
    [approval] = as_json(proxy, "approvals", "list")["approvals"]
    assert (approval["status"], approval["params"]) == ("pending", {"amount": 5000})
    proxy.command = [BINARY]

    allowed(proxy.start().get("/ticket"))
    assert backend.last.header("x-key") == "the-crm-secret"
    assert proxy.get("/ticket", agent="other").status_code == 403

    proxy.stop()
    shutil.copy(proxy.write("newer", '{"v":2}\n'), proxy.data / "audit/checkpoints.ndjson")
    assert "upgrade Chaperone" in proxy.cli("audit", "verify").output


def test_a_backup_of_an_empty_data_dir_restores(chaperone, tmp_path):
    proxy, file = chaperone(POLICY, start=False), tmp_path / "backup.tar"
    proxy.data.mkdir()
    run(proxy, "backup", file)
    shutil.rmtree(proxy.data)
    run(proxy, "restore", file)
    assert proxy.start().admin("GET", "/health").status_code == 200
