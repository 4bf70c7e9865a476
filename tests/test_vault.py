"""The vault, through its commands and routes."""

import stat

from tests.harness import Reply, allowed, refused, wait_until

POLICY = """
operations:
  api.read: {match: GET /notes}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: [api.read]}
"""
CONFIG = """
upstreams:
  api: {url: "${BACKEND}", prefix: /, credential: {header: X-Key, vault: crm}}
"""
WITH_KEY = CONFIG + 'vault: {key: "${VAULT_KEY}"}\n'
OLD, NEW = "the-old-secret", "the-new-secret"


def vault(proxy, *arguments, stdin=""):
    done = proxy.cli("vault", *arguments, stdin=stdin)
    assert done.returncode == 0, done.output
    assert OLD not in done.output
    assert NEW not in done.output
    return done.output


def sent(proxy, backend):
    proxy.get("/notes")
    return backend.last.header("x-key")


def test_a_secret_is_set_used_and_deleted_and_never_stored_in_the_clear(chaperone, backend, store):
    proxy = chaperone(POLICY, CONFIG)
    missing = proxy.get("/notes")
    refused(missing, 503, "unavailable")
    assert "vault set" in proxy.records(missing)[0]["credential"]["problem"]

    vault(proxy, "set", "crm", stdin=OLD + "\n")
    assert "crm" in vault(proxy, "list")
    proxy.crash()
    assert sent(proxy.start(), backend) == OLD
    assert stat.S_IMODE((proxy.data / "vault.key").stat().st_mode) == 0o600
    files = [path for path in proxy.folder.rglob("*") if path.is_file()]
    assert not [path for path in files if OLD.encode() in path.read_bytes()]

    vault(proxy, "delete", "crm")
    refused(proxy.get("/notes"), 503, "unavailable")


def test_a_secret_that_is_set_before_the_proxy_runs_is_sealed_with_the_configs_key(
    chaperone, backend
):
    proxy = chaperone(POLICY, WITH_KEY, start=False)
    vault(proxy, "set", "crm", stdin=OLD)
    assert sent(proxy.start(), backend) == OLD
    assert not (proxy.data / "vault.key").exists()


def test_in_a_rotation_a_401_makes_later_calls_use_the_other_value(chaperone, backend, store):
    proxy = chaperone(POLICY, CONFIG)
    vault(proxy, "set", "crm", stdin=OLD)
    vault(proxy, "rotate", "crm", stdin=NEW)

    def accepts(secret):
        return lambda call: Reply(200 if call.header("x-key") == secret else 401, json=[OLD, NEW])

    backend.default = accepts(OLD)
    assert proxy.get("/notes").status_code == 401
    answer = allowed(proxy.get("/notes"))
    assert answer.json() == ["*" * len(OLD), "*" * len(NEW)]
    assert proxy.records(answer)[0]["credential"]["previous"] is True
    backend.default = accepts(NEW)
    assert [proxy.get("/notes").status_code for _ in range(2)] == [401, 200]
    assert [call.header("x-key") for call in backend.requests] == [NEW, OLD, OLD, NEW]


def test_after_the_grace_the_old_value_is_never_sent(chaperone, backend):
    proxy = chaperone(POLICY, CONFIG)
    vault(proxy, "set", "crm", stdin=OLD)
    vault(proxy, "rotate", "crm", "--grace", "0", stdin=NEW)
    backend.default = Reply(401)
    assert [sent(proxy, backend) for _ in range(2)] == [NEW, NEW]


def test_nodes_share_a_secret_only_if_they_share_the_key(chaperone, backend, redis):
    one, two, stranger = (chaperone(POLICY, config) for config in (WITH_KEY, WITH_KEY, CONFIG))
    vault(one, "set", "crm", stdin=OLD)
    assert sent(two, backend) == OLD
    refused(stranger.get("/notes"), 503, "unavailable")
    assert "the same `vault.key`" in vault(stranger, "list")
    wait_until(lambda: "the same `vault.key`" in stranger.log)


def test_bad_input_is_refused_with_its_cause(chaperone):
    proxy = chaperone(POLICY, CONFIG)
    for arguments, stdin, cause in [
        (["set", "crm"], "", "standard input"),
        (["set", "crm"], "two\nlines", "one line"),
        (["set", "a name"], OLD, "name a secret"),
        (["rotate", "crm"], OLD, "there is no secret crm"),
        (["delete", "crm"], "", "there is no secret crm"),
    ]:
        done = proxy.cli("vault", *arguments, stdin=stdin)
        assert (done.returncode, cause in done.output) == (1, True), done.output
    proxy.write_config(CONFIG + "vault: {key: short}")
    assert "at least 32" in proxy.cli("check").output
