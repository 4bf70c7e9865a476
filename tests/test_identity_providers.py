"""Agents that sign in with an identity provider's JWT."""

import time

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from tests.harness import Reply, allowed, key_of, refused, wait_until

POLICY = """
operations:
  api.read: {match: GET /notes}
agents:
  bot: {allow: [api.read]}
  admin: {allow: [api.read]}
"""
SECRET = key_of("provider")


def config(keys):
    return f"""
    identity_providers:
      company: {{issuer: "https://id.example", audience: chaperone, {keys}}}
    """


def token(key=SECRET, algorithm="HS256", kid=None, **claims):
    usual = {"iss": "https://id.example", "aud": "chaperone", "sub": "bot"}
    claims = usual | {"exp": int(time.time()) + 3600} | claims
    claims = {name: value for name, value in claims.items() if value is not None}
    return jwt.encode(claims, key, algorithm, headers={"kid": kid} if kid else None)


def key_set(algorithm, **keys):
    to_jwk = jwt.get_algorithm_by_name(algorithm).to_jwk
    listed = [to_jwk(key.public_key(), as_dict=True) | {"kid": kid} for kid, key in keys.items()]
    return Reply(json={"keys": listed})


def test_issuer_audience_algorithm_and_lifetime_are_all_checked(chaperone):
    proxy = chaperone(POLICY, config('algorithm: HS256, secret: "${PROVIDER_KEY}"'))
    allowed(proxy.get("/notes", key=token()))
    now = int(time.time())
    for bad in [
        token(iss="https://other.example"),
        token(aud="other"),
        token(aud=None),
        token(exp=now - 3600),
        token(exp=None),
        token(nbf=now + 3600),
        token(sub="nobody"),
        token(key=key_of("someone else")),
        token(key=None, algorithm="none"),
        token()[:-4],
    ]:
        refused(proxy.get("/notes", key=bad), 401, "agent_identity")


def test_claims_map_to_an_agent_and_a_user(chaperone):
    mapping = "agent_claim: azp, user_claim: sub, agents: {client-17: bot}"
    proxy = chaperone(POLICY, config(f'algorithm: HS256, secret: "${{PROVIDER_KEY}}", {mapping}'))
    record = proxy.records(allowed(proxy.get("/notes", key=token(azp="client-17", sub="u-9"))))[0]
    assert (record["agent_id"], record["user"]) == ("bot", "u-9")
    refused(proxy.get("/notes", key=token(azp="admin")), 401, "agent_identity")


@pytest.mark.parametrize(
    ("algorithm", "generate"),
    [
        ("RS256", lambda: rsa.generate_private_key(65537, 2048)),
        ("ES256", lambda: ec.generate_private_key(ec.SECP256R1())),
    ],
    ids=["RS256", "ES256"],
)
def test_a_key_set_is_followed_through_a_rotation(chaperone, backends, algorithm, generate):
    old, new = generate(), generate()
    provider = backends()
    provider.default = key_set(algorithm, old=old)
    proxy = chaperone(POLICY, config(f"algorithm: {algorithm}, jwks_url: '{provider.url}/jwks'"))
    allowed(proxy.get("/notes", key=token(old, algorithm, "old")))
    refused(proxy.get("/notes", key=token(new, algorithm, "old")), 401, "agent_identity")
    refused(proxy.get("/notes", key=token(kid="old")), 401, "agent_identity")

    provider.default = key_set(algorithm, new=new)
    wait_until(lambda: proxy.get("/notes", key=token(new, algorithm, "new")).is_success)
    refused(proxy.get("/notes", key=token(old, algorithm, "old")), 401, "agent_identity")


def test_unknown_key_ids_do_not_each_cost_the_provider_a_request(chaperone, backends):
    key = ec.generate_private_key(ec.SECP256R1())
    provider = backends()
    provider.default = key_set("ES256", real=key)
    proxy = chaperone(POLICY, config(f"algorithm: ES256, jwks_url: '{provider.url}/jwks'"))
    for number in range(40):
        refused(proxy.get("/notes", key=token(key, "ES256", f"k{number}")), 401, "agent_identity")
    assert len(provider.requests) < 20


def test_a_provider_that_is_down_signs_nobody_in(chaperone, backends):
    provider = backends()
    provider.default = Reply(500)
    proxy = chaperone(POLICY, config(f"algorithm: ES256, jwks_url: '{provider.url}/jwks'"))
    key = ec.generate_private_key(ec.SECP256R1())
    assert proxy.get("/notes", key=token(key, "ES256", "any")).status_code in (401, 503)
