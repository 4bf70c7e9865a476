"""A SIEM and a bucket. Each reads or checks a request with the real thing's own library."""

import json
from urllib.parse import parse_qs, unquote

from botocore.auth import S3SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from opentelemetry.proto.collector.logs.v1 import logs_service_pb2 as logs

from tests.harness import Reply
from tests.monitoring.receivers import values_of

ACCESS_KEY, SECRET_KEY, REGION = "the-access-key", "the/secret+key", "eu-west-1"


class Siem:
    """Takes nothing while `is_down`, and otherwise gives each of `answers` before the usual one."""

    def __init__(self, server):
        self.taken, self.answers, self.is_down, self.most = [], [], False, 10_000
        self.before_answering = lambda: None
        self.sink = f'otlp: {{endpoint: "{server.url}", headers: {{X-Key: of-the-siem}}}}'
        server.on("/v1/logs", self._take)

    def _take(self, request):
        assert request.header("content-type") == "application/x-protobuf"
        assert request.header("x-key") == "of-the-siem"
        [batch] = logs.ExportLogsServiceRequest.FromString(request.body).resource_logs
        [scope] = batch.scope_logs
        if self.is_down or len(scope.log_records) > self.most:
            return Reply(503 if self.is_down else 413)
        self.resource = values_of(batch.resource.attributes)
        self.taken += scope.log_records
        self.before_answering()
        return self.answers.pop(0) if self.answers else Reply()

    def reject_one(self):
        answer = logs.ExportLogsServiceResponse(partial_success={"rejected_log_records": 1})
        self.answers.append(Reply(body=answer.SerializeToString()))

    def records(self):
        return [json.loads(taken.body.string_value) for taken in self.taken]

    def attributes(self):
        return [values_of(taken.attributes) for taken in self.taken]


class Bucket:
    """Keeps its objects in a folder. It loses the answer to the first one that it stores."""

    def __init__(self, server, folder):
        self.url, self.folder, self.has_stored = server.url, folder, False
        server.default = self._answer

    def sink(self, secret=SECRET_KEY):
        return (
            f's3: {{endpoint: "{self.url}", bucket: logs, region: {REGION}, prefix: /my audit/,'
            f" access_key_id: {ACCESS_KEY}, secret_access_key: {secret}}}"
        )

    def _answer(self, request):
        if not self._is_signed(request):
            return Reply(403, body="<Error><Code>SignatureDoesNotMatch</Code></Error>")
        path = self.folder / unquote(request.path).lstrip("/")
        if request.method == "GET":
            return Reply(body=path.read_bytes())
        assert (request.method, request.header("if-none-match")) == ("PUT", "*")
        if path.exists():
            return Reply(412)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(request.body)
        answer, self.has_stored = Reply(200 if self.has_stored else 500), True
        return answer

    def _is_signed(self, request):
        target, _, signature = request.target.partition("&X-Amz-Signature=")
        query = {name: value for name, [value] in parse_qs(target.split("?")[1]).items()}
        headers = {name: request.header(name) for name in query["X-Amz-SignedHeaders"].split(";")}
        again = AWSRequest(request.method, self.url + target, headers)
        again.context["timestamp"] = query["X-Amz-Date"]
        signer = S3SigV4QueryAuth(Credentials(ACCESS_KEY, SECRET_KEY), "s3", REGION)
        text = signer.string_to_sign(again, signer.canonical_request(again))
        is_ours = query["X-Amz-Credential"] == signer.scope(again)
        return is_ours and signature == signer.signature(text, again)
