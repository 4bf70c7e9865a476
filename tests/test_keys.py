"""`chaperone key`, rotation and expiry."""

import pytest

from tests.harness import allowed, refused, wait_until

POLICY = """
operations:
  api.read: {match: GET /notes}
agents:
  bot:
    allow: [api.read]
    keys:
      - {key: "${OLD_KEY}", expires: 2020-01-01T00:00:00Z}
      - {key: "${NEW_KEY}", expires: 2200-01-01T00:00:00Z}
"""


@pytest.fixture
def proxy(chaperone, store):
    return chaperone(POLICY)


def key(proxy, *arguments):
    done = proxy.cli("key", *arguments)
    assert done.returncode == 0, done.output
    return done.stdout.strip()


def key_ids(proxy):
    return [line.split()[0] for line in key(proxy, "list").splitlines() if " bot " in line]


def works(proxy, secret):
    return proxy.get("/notes", key=secret).is_success


def test_a_key_is_issued_listed_and_revoked(proxy):
    secret = key(proxy, "issue", "bot")
    assert works(proxy, secret)
    assert secret not in key(proxy, "list")
    [key_id] = key_ids(proxy)
    key(proxy, "revoke", key_id)
    refused(proxy.get("/notes", key=secret), 401, "agent_identity")
    assert key_ids(proxy) == []


def test_a_key_can_be_revoked_after_a_crash(proxy):
    secret = key(proxy, "issue", "bot")
    proxy.crash()
    key(proxy, "revoke", *key_ids(proxy))
    assert not works(proxy.start(), secret)
    assert proxy.cli("audit", "verify").returncode == 0


def test_an_unknown_agent_or_key_is_an_error(chaperone):
    proxy = chaperone(POLICY)
    for arguments in [("issue", "nobody"), ("revoke", "none"), ("rotate", "none")]:
        assert proxy.cli("key", *arguments).returncode == 1


def test_a_rotated_key_works_for_its_grace_period(proxy):
    first = key(proxy, "issue", "bot")
    [first_id] = key_ids(proxy)
    second = key(proxy, "rotate", first_id, "--grace", "1h")
    [second_id] = set(key_ids(proxy)) - {first_id}
    third = key(proxy, "rotate", second_id, "--grace", "1s")
    wait_until(lambda: not works(proxy, second), "the grace period to end")
    assert works(proxy, first)
    assert works(proxy, third)


def test_keys_expire(proxy):
    allowed(proxy.get("/notes", agent="new"))
    refused(proxy.get("/notes", agent="old"), 401, "agent_identity", "expired")
    lasting, brief = (key(proxy, "issue", "bot", "--expires-in", time) for time in ["1h", "1s"])
    wait_until(lambda: not works(proxy, brief), "the key to expire")
    assert works(proxy, lasting)


def test_an_issued_key_goes_with_its_agent(proxy):
    secret = key(proxy, "issue", "bot")
    proxy.write_policy(POLICY.replace("bot:", "renamed:"))
    proxy.reload()
    refused(proxy.get("/notes", key=secret), 401, "agent_identity")
