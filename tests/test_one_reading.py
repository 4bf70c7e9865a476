"""No call goes through that the backend could read differently from the proxy.

Each call here hides an amount of 5000, or a forbidden route, from a careless reader.
"""

import gzip

import pytest

from tests.harness import allowed, key_of, refused
from tests.harness.backend import COMPRESS

# No schema, so that "unknown field" cannot be what saves the day.
POLICY = """
operations:
  api.refund:
    match: GET|POST /refunds
    guards: {amount: {max: 500}, payee.limit: {max: 500}, "items[].price": {max: 500}}
  api.account: {match: "POST /accounts/{amount}", guards: {amount: {max: 500}}}
  api.public: {match: "GET /public/{*rest}"}
  api.file: {match: "GET /files/{name}"}
  api.secret: {match: GET /files/secret}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: [api.refund, api.account, api.public, api.file]}
  other: {keys: ["${OTHER_KEY}"], allow: ["api.*"]}
"""
JSON = ("Content-Type", "application/json")
FORM = ("Content-Type", "application/x-www-form-urlencoded")
MULTIPART = ("Content-Type", "multipart/form-data; boundary=B")
BIG = b'{"amount": 5000}'
SMALL = b'{"amount": 5}'


def post(body, *headers):
    return "POST /refunds", headers, body


def get(target, *headers):
    return f"GET {target}", headers, b""


def parts(*fields):
    each = (f"--B\r\nContent-Disposition: form-data; {head}\r\n\r\n{v}\r\n" for head, v in fields)
    return "".join(each) + "--B--\r\n"


def chunked(body):
    return b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)


KINDS = {
    "repeated names": [
        post('{"amount": 5, "amount": 5000}', JSON),
        post('{"amount": 5000, "amount": 5}', JSON),
        post('{"amount": 5, "\\u0061mount": 5000}', JSON),
        post('{"payee": {"limit": 5000, "limit": 5}}', JSON),
        post('{"payee": {"limit": 5000}, "payee": {}}', JSON),
        post("amount=5&amount=5000", FORM),
        post(parts(('name="amount"', 5), ('name="amount"', 5000)), MULTIPART),
        get("/refunds?amount=5000&amount=5"),
        get("/refunds?amount=5&amount=6"),
        get("/refunds?amount=5&%61mount=5000"),
    ],
    "other spellings of a guarded name": [
        post('{"Amount": 5000}', JSON),
        post('{"amount": 5, "AMOUNT": 5000}', JSON),
        post('{"payee": {"Limit": 5000}}', JSON),
        post('{"Payee": {"limit": 5000}}', JSON),
        post('{"item\\u017f": [{"price": 5000}]}', JSON),
        post('{"amount\\u0000": 5000}', JSON),
        get("/refunds?AMOUNT=5000"),
        get("/refunds?amount[]=5000"),
        get("/refunds?+amount=5000"),
        get("/refunds?note=x;amount=5000"),
        get("/refunds?payee[limit]=5000"),
        get("/refunds?payee.limit=5000"),
        post("items[0][price]=5000", FORM),
    ],
    "other shapes around a guarded name": [
        post('[{"amount": 5000}]', JSON),
        post('{"items": {"0": {"price": 5000}}}', JSON),
        post('{"payee": [{"limit": 5000}]}', JSON),
        post('{"payee": "{\\"limit\\": 5000}"}', JSON),
    ],
    "path against query against body": [
        ("POST /refunds?amount=5000", [JSON], SMALL),
        ("POST /refunds?amount=5", [JSON], BIG),
        ("POST /refunds?Amount=5000", [JSON], SMALL),
        ("POST /accounts/5000", [JSON], SMALL),
        ("POST /accounts/5?amount=5000", [], b""),
        ("GET /refunds", [JSON], BIG),
    ],
    "numbers as text": [
        post('{"amount": "5000"}', JSON),
        post('{"amount": 5e3}', JSON),
        post('{"amount": 1e400}', JSON),
        post('{"amount": NaN}', JSON),
        post('{"amount": 500.0000000000000000000000000000000001}', JSON),
        *(get(f"/refunds?amount={n}") for n in ["0x1388", "5_000", "5,000", "5e3", "inf", "NaN"]),
        get("/refunds?amount=5%00000"),
        get("/refunds?amount=%EF%BC%95000"),
    ],
    "wrong or missing content types": [
        post(BIG),
        post(BIG, ("Content-Type", "text/plain")),
        post(BIG, ("Content-Type", "application/octet-stream")),
        post(BIG, ("Content-Type", "Application/JSON")),
        post(BIG, ("Content-Type", "application/vnd.api+json")),
        post(BIG, FORM),
        post(BIG, MULTIPART),
        post("amount=5000"),
        post("amount=5000", JSON),
        post('{"note": "&amount=5000&"}', JSON, FORM),
        post('{"note": "&amount=5000&"}', ("Content-Type", f"{JSON[1]}, {FORM[1]}")),
        post("<amount>5000</amount>", ("Content-Type", "application/xml")),
    ],
    "loose JSON": [
        post(SMALL + BIG, JSON),
        post('{"amount": 5 /*, "amount": 5000 */}', JSON),
        post("{amount: 5000}", JSON),
        post(b"\xef\xbb\xbf" + BIG, JSON),
        post('{"amount\\ud800": 5000}', JSON),
    ],
    "charsets": [
        post(BIG.decode().encode("utf-16"), ("Content-Type", f"{JSON[1]}; charset=utf-16")),
        post(BIG.decode().encode("utf-16-le"), JSON),
        post('{"+AGE-mount": 5000}', ("Content-Type", f"{JSON[1]}; charset=utf-7")),
        post(b"%81%94%96%A4%95%A3=%F5%F0%F0%F0", ("Content-Type", f"{FORM[1]}; charset=ibm037")),
        post(b'{"amo\xffunt": 5000}', JSON),
        get("/refunds?%u0061mount=5000"),
    ],
    "encodings": [
        *(post(pack(BIG), JSON, ("Content-Encoding", name)) for name, pack in COMPRESS.items()),
        post(gzip.compress(BIG), JSON),
        post(gzip.compress(gzip.compress(BIG)), JSON, ("Content-Encoding", "gzip, gzip")),
        post(gzip.compress(SMALL) + gzip.compress(BIG), JSON, ("Content-Encoding", "gzip")),
        post(
            gzip.compress(b"a=1") + gzip.compress(b"&amount=5000"),
            FORM,
            ("Content-Encoding", "gzip"),
        ),
        post(SMALL, JSON, ("Content-Encoding", "compress")),
        post(SMALL, JSON, ("Content-Encoding", "gzip")),
    ],
    "multipart": [
        post(parts(('name="amount"; filename="a.txt"', 5000)), MULTIPART),
        post(parts(('name="note"; name="amount"', 5000)), MULTIPART),
        post(parts(("name=\"note\"; name*=UTF-8''amount", 5000)), MULTIPART),
        post(parts(("name=amount", 5000)), MULTIPART),
        post(parts(('name="am\\ount"', 5000)), MULTIPART),
        post(parts(('name="amount"\r\nContent-Transfer-Encoding: base64', "0400")), MULTIPART),
        post(parts(('name="note"', "x")) + parts(('name="amount"', 5000)), MULTIPART),
        post(parts(('name="amount"', 5000)).replace("\r\n", "\n"), MULTIPART),
        post(parts(('name="note"', "x")), ("Content-Type", f"{MULTIPART[1]}; boundary=C")),
    ],
    "paths": [
        get("/public/../files/secret"),
        get("/public/%2e%2e/files/secret"),
        get("/public/.%2E/files/secret"),
        get("/public/%252e%252e/files/secret"),
        get("/public/..;/files/secret"),
        get("/public/..%2ffiles/secret"),
        get("/public/..%5cfiles%5csecret"),
        get("/public/..\\files\\secret"),
        get("/files/a%2Fb"),
        get("/files/./secret"),
        get("/files//secret"),
        get("/files/%73ecret"),
        get("/files/secret;x=1"),
        get("/files/secret%00"),
        get("/files/secret#x"),
        get("/files/%zz"),
        get("/files/SECRET"),
        get("/files/secret.json"),
        get("/files/secret/"),
    ],
    "overrides": [
        get("/files/a", ("X-HTTP-Method-Override", "DELETE")),
        get("/files/a", ("X-HTTP-Method", "DELETE")),
        get("/files/a", ("X-Method-Override", "DELETE")),
        get("/files/a", ("X_HTTP_Method_Override", "DELETE")),
        get("/files/a", ("X-Original-URL", "/files/secret")),
        get("/files/a", ("X-Rewrite-URL", "/files/secret")),
        get("/files/a?_method=DELETE"),
        post("_method=DELETE", FORM),
    ],
    "conflicting lengths": [
        post(SMALL + BIG, JSON, ("Content-Length", len(SMALL)), ("Content-Length", 29)),
        post(SMALL, JSON, ("Content-Length", f"{len(SMALL)}, 2")),
        post(SMALL, JSON, ("Content-Length", f"+{len(SMALL)}")),
        post(chunked(BIG), JSON, ("Content-Length", 0), ("Transfer-Encoding", "chunked")),
        post(chunked(SMALL), JSON, ("Transfer-Encoding", "gzip, chunked")),
        post(chunked(BIG), JSON, ("Transfer-Encoding", "xchunked")),
        post(chunked(BIG), JSON, ("Transfer-Encoding ", "chunked")),
    ],
    "a field far down a large body": [
        post(b'{"note": "' + b"words " * 500_000 + b'", "amount": 5000}', JSON),
        post(b"note=" + b"words+" * 500_000 + b"&amount=5000", FORM),
        post(b'{"items": [' + b'{"price": 1},' * 20_000 + b'{"price": 5000}]}', JSON),
    ],
    "two callers": [
        get("/files/secret", ("Authorization", f"Bearer {key_of('other')}")),
        get("/files/secret", ("x-api-key", key_of("other"))),
    ],
}


@pytest.fixture
def proxy(chaperone):
    return chaperone(POLICY)


@pytest.mark.parametrize("kind", KINDS)
def test_a_call_with_two_readings_is_refused(proxy, backend, kind):
    passed = [repr(call)[:200] for call in KINDS[kind] if proxy.raw(*call).status_code // 100 != 4]
    assert not passed, "\n".join(passed)
    assert backend.requests == []


def test_the_plain_forms_of_those_calls_pass(proxy):
    for call in [
        post(SMALL, JSON),
        post(SMALL, ("Content-Type", "application/json; charset=UTF-8")),
        post(chunked(SMALL), JSON, ("Transfer-Encoding", "chunked")),
        post(gzip.compress(SMALL), JSON, ("Content-Encoding", "gzip")),
        post('{"payee": {"limit": 5}, "items": [{"price": 5}], "Note": 1, "note": 2}', JSON),
        post("amount=5&tag=a&tag=b", FORM),
        post(parts(('name="amount"', 5)), MULTIPART),
        get("/refunds?amount=5"),
        get("/public/a/b.c/..d"),
        get("/files/a%20b"),
        get("/files/ann@example.com"),
        get("/files/100%25"),
        get("/refunds?amount=5&filter[status]=open&next=https://example.com/a%3Fb%3D1", JSON),
        post("", JSON, ("Content-Length", 0)),
    ]:
        allowed(proxy.raw(*call))


def test_the_connection_header_cannot_strip_what_the_proxy_relied_on(proxy, backend):
    body = '{"note": "&amount=5000&"}'
    answer = proxy.raw(*post(body, JSON, ("Connection", "Content-Type, Content-Length")))
    assert answer.status_code == 400 or backend.last.header("content-type") == JSON[1]


def test_a_length_beside_chunking_never_reaches_the_backend(proxy, backend):
    call = post(chunked(SMALL), JSON, ("Content-Length", 3), ("Transfer-Encoding", "chunked"))
    if proxy.raw(*call).status_code != 400:
        assert backend.last.body == SMALL
        assert not (backend.last.all("content-length") and backend.last.all("transfer-encoding"))


def test_the_unread_body_of_a_refused_call_is_not_taken_for_the_next_call(proxy, backend):
    inner = f"GET /files/a HTTP/1.1\r\nHost: x\r\nx-api-key: {key_of('bot')}\r\n\r\n"
    refused(proxy.raw("POST /refunds", [JSON], inner, agent=None), 401, "agent_identity")
    allowed(proxy.get("/files/b"))
    assert [request.path for request in backend.requests] == ["/files/b"]


def test_an_absolute_url_cannot_choose_another_backend(proxy, backends):
    other = backends()
    proxy.raw(f"GET {other.url}/files/a")
    proxy.get("/files/a", headers={"Host": f"127.0.0.1:{other.port}"})
    assert proxy.raw(f"CONNECT 127.0.0.1:{other.port}").status_code >= 400
    assert other.connections == []
