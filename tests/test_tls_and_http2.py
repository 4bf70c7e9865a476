"""TLS and HTTP/2, towards agents and towards backends."""

import httpx
import pytest

from tests.harness import Reply, allowed, at_once, refused, wait_until
from tests.harness.certificates import Authority
from tests.harness.waiting import PATIENCE

POLICY = """
operations:
  api.any: {match: "* /{*rest}", guards: {amount: {max: 500}}}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
  signed: {certificates: [signed.agents.example], allow: ["api.*"]}
"""
LISTENER = "tls: {cert: cert.pem, key: key.pem, client_ca: ca.pem}"
LARGE = {"text": "ordinary words " * 100_000}


@pytest.fixture
def authority():
    return Authority()


@pytest.fixture
def secure(chaperone, authority):
    proxy = chaperone(POLICY, LISTENER, files=authority.files("127.0.0.1"), start=False)
    return proxy.start(tls=authority.client())


@pytest.fixture
def towards(chaperone, authority):
    def start(backend, tls="ca_file: ca.pem"):
        config = f"upstreams: {{api: {{url: '{backend.url}', prefix: /, tls: {{{tls}}}}}}}"
        return chaperone(POLICY, config, files=authority.files("proxy.example"))

    return start


def client(proxy, tls, agent="bot", **rest):
    headers = proxy.headers(agent)
    return httpx.Client(
        base_url=proxy.url, verify=tls, headers=headers, trust_env=False, timeout=PATIENCE, **rest
    )


def test_agents_may_speak_http1_over_tls(secure):
    assert allowed(secure.get("/notes")).http_version == "HTTP/1.1"


@pytest.mark.parametrize("transport", ["tls", "cleartext"])
def test_agents_may_speak_http2(request, chaperone, authority, backend, transport):
    proxy = request.getfixturevalue("secure") if transport == "tls" else chaperone(POLICY)
    backend.default = lambda request: Reply(chunks=[request.body], headers={"Keep-Alive": "5"})
    with client(proxy, authority.client(), http1=False, http2=True) as http2:
        answer = allowed(http2.post("/notes?a=1", json=LARGE))
        assert (answer.http_version, answer.json()) == ("HTTP/2", LARGE)
        assert backend.last.start == "POST /notes?a=1 HTTP/1.1"
        refused(http2.post("/notes", json=LARGE | {"amount": 501}), 403, "parameter_guards")
        # Without a length, only the frames say that there is a body.
        headers = {"Content-Type": "application/json"}
        answer = http2.post("/notes", content=iter([b'{"amount"', b": 501}"]), headers=headers)
        refused(answer, 403, "parameter_guards")
        assert allowed(http2.post("/notes", json={"n": 1})).json() == {"n": 1}


def test_an_answer_that_is_cut_short_resets_the_http2_stream(secure, authority, backend):
    backend.default = Reply(
        headers={"Content-Type": "text/event-stream"}, chunks=[b"data: 1\n\n"], cut=True
    )
    with client(secure, authority.client(), http2=True) as http2, pytest.raises(httpx.HTTPError):
        http2.get("/events").raise_for_status()


def test_cleartext_on_the_tls_port_harms_nobody_else(secure, backend):
    with secure.connect() as connection:
        connection.send_head("GET /plain HTTP/1.1", secure.headers().items())
        connection.wait_for_close()
    allowed(secure.get("/notes"))
    assert [request.path for request in backend.requests] == ["/notes"]


def test_a_renewed_certificate_is_served_without_a_restart(secure):
    renewed = Authority()
    for name, content in renewed.files("127.0.0.1").items():
        secure.write(name, content)

    def is_served():
        with client(secure, renewed.client()) as fresh:
            try:
                return fresh.get("/notes").is_success
            except httpx.ConnectError:
                return False

    wait_until(is_served, "the new certificate")


def test_a_client_certificate_signs_its_agent_in(secure, authority):
    with client(secure, authority.client("signed.agents.example"), agent=None) as signed:
        assert secure.records(allowed(signed.get("/notes")))[0]["agent_id"] == "signed"
    with client(secure, authority.client("other.agents.example"), agent=None) as unknown:
        refused(unknown.get("/notes"), 401, "agent_identity")
    refused(secure.get("/notes", agent=None), 401, "agent_identity")


def test_a_client_certificate_from_another_authority_is_turned_away(secure, authority, backend):
    forged = authority.client("signed.agents.example", issuer=Authority())
    with client(secure, forged, agent=None) as stranger, pytest.raises(httpx.TransportError):
        stranger.get("/notes")
    assert backend.requests == []


@pytest.mark.parametrize(("protocol", "version"), [("http/1.1", "HTTP/1.1"), ("h2", "HTTP/2")])
def test_backends_may_speak_either_version_over_tls(
    towards, backends, authority, protocol, version
):
    backend = backends(authority.server(protocols=[protocol]))
    backend.default = lambda request: Reply(body=request.body)
    proxy = towards(backend)
    assert allowed(proxy.post("/notes?a=1", json=LARGE)).json() == LARGE
    assert backend.last.start == f"POST /notes?a=1 {version}"
    assert allowed(proxy.get("/notes")).content == b""
    answers = at_once(16, lambda n: proxy.post("/notes", json={"n": n}).json())
    assert answers == [{"n": n} for n in range(16)]


def test_an_http2_backend_that_resets_the_stream_is_visibly_broken(towards, backends, authority):
    backend = backends(authority.server(protocols=["h2"]))
    backend.default = Reply(chunks=[b"the start"], cut=True)
    with pytest.raises(httpx.HTTPError):
        towards(backend).post("/pay", json={}).raise_for_status()
    assert len(backend.requests) == 1


def test_a_backend_that_cannot_prove_its_name_gets_no_call(towards, backends, authority):
    for tls in [Authority().server(), authority.server("other.example")]:
        backend = backends(tls)
        assert towards(backend).get("/notes").status_code == 502
        assert backend.requests == []


def test_a_trusted_connection_is_not_lent_to_an_upstream_with_other_roots(
    chaperone, backends, authority
):
    backend = backends(authority.server())
    config = f"""
    threads: 1
    upstreams:
      api: {{url: '{backend.url}', prefix: /, tls: {{ca_file: ca.pem}}}}
      wary: {{url: '{backend.url}', tls: {{ca_file: other.pem}}}}
    """
    policy = POLICY.replace("operations:", "operations:\n  wary.read: {match: GET /notes}")
    files = {"ca.pem": authority.pem, "other.pem": Authority().pem}
    proxy = chaperone(policy.replace("api.*", "*"), config, files=files)
    allowed(proxy.get("/notes"))
    assert proxy.get("/wary/notes").status_code == 502


def test_the_proxy_can_show_a_backend_a_certificate(towards, backends, authority):
    backend = backends(authority.server(verify_clients=True))
    assert towards(backend).get("/notes").status_code == 502
    allowed(towards(backend, "ca_file: ca.pem, cert: cert.pem, key: key.pem").get("/notes"))


def test_the_cookies_of_an_http2_client_reach_the_backend_in_one_header(chaperone, backend):
    proxy = chaperone(POLICY)
    headers = [*proxy.headers().items(), ("cookie", "a=1"), ("cookie", "b=2")]
    with httpx.Client(http1=False, http2=True, trust_env=False, timeout=PATIENCE) as client:
        allowed(client.get(f"{proxy.url}/x", headers=headers))
    assert backend.last.all("cookie") == ["a=1; b=2"]
