"""A stdio server that knows only the handshake revisions, and misbehaves when asked to."""

import json
import os
import signal
import subprocess
import sys

TOOLS = ["about", "crash", "flood", "linger"]


def call(name):
    about = {"pid": os.getpid(), "env": dict(os.environ), "client": client}
    if name == "crash":
        sys.exit(3)
    if name == "flood":
        about["flood"] = "x" * 1_000_000
    if name == "linger":
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        about["child"] = subprocess.Popen(["sleep", "100"]).pid
    return {"content": [{"type": "text", "text": json.dumps(about)}]}


print("A banner, where only messages belong", flush=True)
client = None
for line in sys.stdin:
    request = json.loads(line)
    method, params = request["method"], request.get("params", {})
    if "id" not in request:
        continue
    if method == "initialize":
        client = params["clientInfo"]["name"]
        result = {
            "protocolVersion": params["protocolVersion"],
            "capabilities": {"tools": {}},
            "serverInfo": {"name": "older", "version": "1"},
        }
    elif client and method == "tools/list":
        result = {"tools": [{"name": name, "inputSchema": {"type": "object"}} for name in TOOLS]}
    elif client and method == "tools/call":
        result = call(params["name"])
    else:
        result = None
    outcome = {"result": result} if result else {"error": {"code": -32602, "message": "no"}}
    print(json.dumps({"jsonrpc": "2.0", "id": request["id"], **outcome}), flush=True)

if signal.getsignal(signal.SIGTERM) == signal.SIG_IGN:
    os.wait()
