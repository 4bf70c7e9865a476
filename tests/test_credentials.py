"""Credentials that the agent never holds: how they go out, and that they do not come back."""

import base64
import gzip
import itertools
import json
import threading
import zlib
from urllib.parse import parse_qs, quote

import pytest

from tests.harness import Reply, allowed, at_once, key_of, refused, wait_until
from tests.harness.backend import COMPRESS, dribble
from tests.harness.waiting import PATIENCE

POLICY = """
operations:
  api.read: {match: GET|HEAD /notes}
  api.once: {match: POST /once, rate: 1/1h}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
"""
SECRET = "sk-live/4fQz+81mXw=="
MASK = "*" * len(SECRET)
FROM_VALUE = f'{{value: "Bearer {SECRET}"}}'


def config(credential):
    return f'upstreams: {{api: {{url: "${{BACKEND}}", prefix: /, credential: {credential}}}}}\n'


def oauth(endpoint):
    client = f"token_url: '{endpoint.url}/token', client_id: app, client_secret: '{SECRET}'"
    return config(f"{{oauth: {{{client}, scope: notes}}}}")


def numbered_tokens(expires_in=3600):
    numbers = itertools.count(1)
    return lambda _: Reply(
        json={"access_token": f"oauth-token-{next(numbers)}", "expires_in": expires_in}
    )


def sent(proxy, backend):
    proxy.get("/notes")
    return backend.last.header("authorization")


def test_the_credential_replaces_the_agents_header_and_its_use_is_recorded(chaperone, backend):
    proxy = chaperone(POLICY, config(f'{{header: X-Vendor-Key, value: "{SECRET}"}}'))
    answer = allowed(proxy.get("/notes", headers={"X-Vendor-Key": "a", "X_Vendor_Key": "b"}))
    assert backend.last.all("x-vendor-key") == [SECRET]
    assert backend.last.all("x_vendor_key") == backend.last.all("authorization") == []
    used = {"upstream": "api", "kind": "value", "name": "x-vendor-key"}
    assert proxy.records(answer)[0]["credential"] == used
    assert SECRET not in json.dumps(proxy.audit()) + proxy.log


def test_the_agent_cannot_strip_the_credential(chaperone, backend):
    proxy = chaperone(POLICY, config(f'{{header: X-Vendor-Key, value: "{SECRET}"}}'))
    allowed(proxy.raw("GET /notes", [("Connection", "X-Vendor-Key")]))
    assert backend.last.all("x-vendor-key") == [SECRET]


def test_a_redirect_does_not_take_the_credential_elsewhere(chaperone, backend, backends):
    elsewhere = backends()
    backend.default = Reply(307, {"Location": elsewhere.url})
    assert chaperone(POLICY, config(FROM_VALUE)).get("/notes").status_code == 307
    assert elsewhere.requests == []


def test_a_changed_file_is_followed_and_the_old_secret_is_still_scrubbed(chaperone, backend):
    from_file = config('{prefix: "Token ", file: vendor.txt}')
    proxy = chaperone(POLICY, from_file, files={"vendor.txt": SECRET + "\n"})
    assert sent(proxy, backend) == f"Token {SECRET}"
    proxy.write("vendor.txt", "the-second-secret\n")
    wait_until(lambda: sent(proxy, backend) == "Token the-second-secret")
    backend.default = Reply(body=SECRET)
    assert proxy.get("/notes").text == MASK


def test_an_echo_is_scrubbed_from_headers_and_body_in_its_common_spellings(chaperone, backend):
    proxy = chaperone(POLICY, config(FROM_VALUE))
    for echo in [SECRET, SECRET.replace("/", "\\/"), quote(SECRET), quote(SECRET, safe="")]:
        backend.default = Reply(400, headers={"X-Echo": f"Bearer {echo}"}, body=f'["{echo}"]')
        answer, mask = proxy.get("/notes"), "*" * len(echo)
        assert (answer.status_code, answer.json()) == (400, [mask])
        assert answer.headers["x-echo"] == f"Bearer {mask}"
    backend.default = Reply(body=base64.b64encode(f"Bearer {SECRET}".encode()))
    assert MASK in proxy.get("/notes").text


def test_an_echo_is_scrubbed_when_it_comes_a_byte_at_a_time(chaperone, backend):
    backend.default = Reply(chunks=dribble(f"a {SECRET} b sk-li".encode()))
    assert chaperone(POLICY, config(FROM_VALUE)).get("/notes").text == f"a {MASK} b sk-li"


@pytest.mark.parametrize("compressed", [False, True], ids=["plain", "gzip"])
def test_events_flow_as_they_come(chaperone, backend, compressed):
    seen, packer = threading.Event(), zlib.compressobj(wbits=31)

    def pack(text, flush=zlib.Z_SYNC_FLUSH):
        return packer.compress(text.encode()) + packer.flush(flush) if compressed else text.encode()

    def events():
        yield pack(f"data: first\n\ndata: {SECRET[:9]}")
        assert seen.wait(PATIENCE)
        yield pack(f"{SECRET[9:]}\n\n", zlib.Z_FINISH)

    coding = "gzip" if compressed else "identity"
    headers = {"Content-Type": "text/event-stream", "Content-Encoding": coding}
    backend.default = Reply(headers=headers, chunks=events())
    with chaperone(POLICY, config(FROM_VALUE)).stream("GET", "/notes") as answer:
        lines = answer.iter_lines()
        assert next(lines) == "data: first"
        seen.set()
        assert list(lines) == ["", f"data: {MASK}", ""]


@pytest.mark.parametrize("coding", COMPRESS)
def test_a_compressed_answer_keeps_its_bytes_unless_it_holds_the_secret(chaperone, backend, coding):
    proxy = chaperone(POLICY, config(FROM_VALUE))
    clean = COMPRESS[coding](b"nothing to see" * 100)
    backend.default = Reply(headers={"Content-Encoding": coding}, body=clean)
    answer = proxy.raw("GET /notes")
    assert (answer.header("content-encoding"), answer.body) == (coding, clean)
    assert proxy.request("HEAD", "/notes").headers["content-length"] == str(len(clean))
    backend.default = Reply(json={"key": SECRET}, encoding=coding)
    assert proxy.get("/notes").json() == {"key": MASK}


def test_a_compressed_answer_over_the_limit_is_scrubbed_as_it_passes(chaperone, backend):
    filler = "".join(key_of(str(number)) for number in range(40_000))
    backend.default = Reply(body=filler + SECRET, encoding="gzip")
    proxy = chaperone(POLICY, config(FROM_VALUE) + "limits: {response_body: 512KiB}")
    assert proxy.get("/notes").text == filler + MASK


def test_an_answer_that_cannot_be_read_is_not_relayed(chaperone, backend):
    proxy = chaperone(POLICY, config(FROM_VALUE))
    packed = gzip.compress(SECRET.encode())
    for reply in [
        Reply(headers={"Content-Encoding": "compress"}, body=SECRET),
        Reply(headers={"Content-Encoding": "gzip"}, body=SECRET),
        Reply(headers={"Content-Encoding": "gzip, gzip"}, body=gzip.compress(packed)),
        Reply(headers={"Transfer-Encoding": "gzip"}, chunks=[packed]),
    ]:
        backend.default = reply
        answer = proxy.get("/notes")
        assert answer.status_code == 502
        assert SECRET not in answer.text


def test_one_oauth_token_serves_all_calls_until_the_backend_rejects_it(
    chaperone, backend, backends
):
    endpoint = backends()
    endpoint.default = numbered_tokens()
    proxy = chaperone(POLICY, oauth(endpoint))
    at_once(8, lambda _: allowed(proxy.get("/notes")))
    proxy.reload()
    assert (sent(proxy, backend), len(endpoint.requests)) == ("Bearer oauth-token-1", 1)
    assert endpoint.last.text == "grant_type=client_credentials&scope=notes"
    pair = base64.b64decode(endpoint.last.header("authorization").removeprefix("Basic "))
    assert pair.decode() == f"app:{quote(SECRET, safe='')}"

    backend.default = Reply(401, body="oauth-token-1 is no good")
    assert proxy.get("/notes").text == "************* is no good"
    assert len(backend.requests) == 10
    assert sent(proxy, backend) == "Bearer oauth-token-2"


def test_an_oauth_token_is_replaced_as_it_runs_out(chaperone, backend, backends):
    endpoint = backends()
    endpoint.default = numbered_tokens(expires_in="1")
    proxy = chaperone(POLICY, oauth(endpoint))
    wait_until(lambda: sent(proxy, backend) == "Bearer oauth-token-2")


def test_an_endpoint_that_refuses_basic_gets_the_secret_in_the_form(chaperone, backend, backends):
    endpoint, grant = backends(), numbered_tokens()
    endpoint.default = lambda asked: (
        grant(asked) if parse_qs(asked.text).get("client_secret") == [SECRET] else Reply(401)
    )
    assert sent(chaperone(POLICY, oauth(endpoint)), backend) == "Bearer oauth-token-1"


def test_a_call_without_its_credential_is_refused_and_uses_up_no_rate(
    chaperone, backend, backends, store
):
    endpoint = backends()
    endpoint.default = Reply(500, body=SECRET)
    proxy = chaperone(POLICY, oauth(endpoint))
    answer = proxy.post("/once")
    assert "500" not in refused(answer, 503, "unavailable", "credential for api")["reason"]
    assert proxy.records(answer)[0]["credential"]["problem"] == "the token endpoint answered 500"
    assert allowed(proxy.post("/gateway/secure", json={"endpoint": "api.read"})).json()["allowed"]
    assert not backend.requests
    assert SECRET not in proxy.log

    endpoint.default = numbered_tokens()
    wait_until(lambda: proxy.get("/notes").is_success)
    allowed(proxy.post("/once"))
