"""Kills a loaded proxy at a random moment, starts it again, and checks that nothing was lost.

`tests/kills N` does this N times. Each round has agents of its own, so that limits are being used
up, and approvals being spent, at the moment of the kill.
"""

import argparse
import contextlib
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import httpx

from tests.faults.load import Caller, allowed_in_log, seen_by
from tests.harness import Backend, Proxy, Redis, allowed, refused, wait_until

# After this many, a new folder is begun: each round reads the whole log.
ROUNDS = 25
LIMIT = 12
# The embedded store moves its journal into SQLite this long after the start.
CHECKPOINT_SECONDS = 5
OPERATIONS = f"""
operations:
  api.read: {{match: GET /read}}
  api.write: {{match: POST /write}}
  api.rated: {{match: "POST /rated/{{agent}}", rate: {LIMIT}/1d}}
  api.priced: {{match: "POST /priced/{{agent}}", price: 1}}
  api.pay: {{match: "POST /pay/{{payment}}", approval: {{when: "true"}}}}
  api.mail: {{match: POST /mail, origins: {{to: [user]}}}}
agents:
"""
AGENT = '  NAME: {keys: ["${UPPER_KEY}"], allow: ["api.*"], budget: {usd: LIMIT/1d}}\n'
CONFIG = "audit: {compress: false}"
CUT_OFF = (OSError, EOFError, httpx.TransportError)


class StallError(Exception):
    """A 503. On a starved machine Redis answers too late, and like a kill that settles nothing."""


def settled(answer):
    if answer.status_code == 503:
        raise StallError(answer.text)
    return answer


class Agent(Caller):
    def call(self, *arguments, **options):
        return settled(super().call(*arguments, **options))


def policy_for(rounds):
    names = [f"{kind}{number}" for kind in ("bot", "rogue") for number in range(rounds)]
    return OPERATIONS + "".join(
        AGENT.replace("NAME", name).replace("UPPER", name.upper()).replace("LIMIT", str(LIMIT))
        for name in names
    )


class Round:
    def __init__(self, proxy, backend, number):
        self.proxy, self.backend, self.number = proxy, backend, number
        self.bot, self.rogue = f"bot{number}", f"rogue{number}"
        self.limited = [f"/rated/{self.bot}", f"/priced/{self.bot}"]
        # What the proxy has confirmed, and must therefore still know.
        self.approved = {}
        self.exposed = []
        self.is_frozen = False
        self.failures = []
        self.has_stalled = False

    def play(self, chance, seconds=0.0):
        work = [self._read, self._write, self._pay, self._pay, self._freeze]
        work += [lambda c, _, path=path: c.call(f"POST {path}", self.bot) for path in self.limited]
        threads = [threading.Thread(target=self._repeat, args=(step,)) for step in work]
        calls = len(self.backend.requests) + chance.randrange(5, 20 * LIMIT)
        for thread in threads:
            thread.start()
        try:
            wait_until(
                lambda: len(self.backend.requests) >= calls or self.failures or self.has_stalled,
                "the load",
            )
            time.sleep(seconds)
        finally:
            self.proxy.crash()
        for thread in threads:
            thread.join()
        if self.failures:
            raise ExceptionGroup(f"the proxy's log ends:\n{self.proxy.log[-2000:]}", self.failures)
        if self.number % 2:
            self._tear_last_writes()
        if self.number % 5 == 2:
            self.proxy.process = self.proxy.launch()
            time.sleep(chance.uniform(0, 0.2))
            self.proxy.crash()
        self.proxy.start()
        self._check()

    def _repeat(self, step):
        try:
            with contextlib.closing(Agent(self.proxy.address)) as caller:
                for turn in range(sys.maxsize):
                    step(caller, turn)
        except CUT_OFF:
            pass
        except StallError as stall:
            print(f"a caller gives up before the kill: {stall}", flush=True)
            self.has_stalled = True
        except Exception as failure:
            self.failures.append(failure)

    def _read(self, caller, turn):
        session = f"session-{turn}"
        allowed(caller.call("GET /read", self.bot, headers={"X-Session-ID": session}))
        self.exposed.append(session)

    def _write(self, caller, turn):
        allowed(caller.call("POST /write", self.bot, {"turn": turn}))

    def _pay(self, caller, turn):
        """Two threads make the same payments, so they race for each approval."""
        path = f"/pay/{self.bot}-{turn}"
        if (answer := caller.call(f"POST {path}", self.bot)).status_code == 200:
            return
        approval = refused(answer, 403, "approval")["approval"]["id"]
        # Only one of them plays the operator for a payment, so it is approved once.
        mine = [approval, False]
        if self.approved.setdefault(path, mine) is mine:
            allowed(settled(self.proxy.admin("POST", f"/admin/approvals/{approval}/approve")))
            mine[1] = True
        caller.call(f"POST {path}", self.bot)

    def _freeze(self, caller, turn):
        if turn == 3:
            allowed(settled(self.proxy.admin("POST", f"/admin/agents/{self.rogue}/freeze")))
            self.is_frozen = True
        status = caller.call("POST /write", self.rogue).status_code
        assert status == (403 if self.is_frozen else 200)
        time.sleep(0.005)

    def _tear_last_writes(self):
        """A kill can fall in the middle of a write, but too seldom to wait for."""
        with self.proxy.audit_files()[-1].open("ab") as log:
            log.write(b'{"v":1,"seq":')
        for journal in sorted(self.proxy.data.glob("store/*.journal"))[-1:]:
            with journal.open("ab") as file:
                file.write(b"\x40\x00\x00\x00half a frame")

    def _check(self):
        proxy = self.proxy
        unrecorded = set(seen_by(self.backend)) - set(allowed_in_log(proxy))
        assert not unrecorded, f"the backend saw calls that are not in the log: {unrecorded}"
        verified = proxy.cli("audit", "verify")
        assert verified.returncode == 0, verified.output

        for path in self.limited:
            statuses = [proxy.post(path, agent=self.bot).status_code for _ in range(LIMIT + 1)]
            assert statuses[-1] == 429, f"{path} has lost its limit"
        for path, (approval, is_confirmed) in list(self.approved.items())[-4:]:
            state = proxy.get(f"/gateway/approvals/{approval}", agent=self.bot).json()["status"]
            assert state in ("approved", "used") or not is_confirmed, f"{path} is {state}"
            proxy.post(path, agent=self.bot)
        made = Counter(request.path for request in list(self.backend.requests))
        for path, count in made.items():
            if path.startswith("/pay/"):
                assert count == 1, f"one approval paid for {path} {count} times"
            elif path.startswith(("/rated/", "/priced/")):
                # The one call that was in flight may have been charged and never sent.
                assert LIMIT - 1 <= count <= LIMIT, f"{path} was let through {count} times"

        if self.is_frozen:
            refused(proxy.post("/write", agent=self.rogue), 403, "agent_identity", "frozen")
        for session in self.exposed[-2:]:
            mail = proxy.post("/mail", agent=self.bot, session=session, json={"to": "a@b.example"})
            refused(mail, 403, "taint_tracking")


def kill_over_and_over(proxy, backend, rounds, chance):
    """Yields after each round. The last of a full set is timed to meet a checkpoint."""
    for number in range(rounds):
        is_last = number == ROUNDS - 1
        seconds = chance.uniform(CHECKPOINT_SECONDS - 1, CHECKPOINT_SECONDS) if is_last else 0
        Round(proxy, backend, number).play(chance, seconds)
        yield
        # Older rounds' limits must still hold, after all the kills since.
        older = f"bot{chance.randrange(number + 1)}"
        refused(proxy.post(f"/rated/{older}", agent=older), 429, "rate_limiting")
        refused(proxy.post(f"/priced/{older}", agent=older), 429, "budget")


def main():
    parser = argparse.ArgumentParser(prog="tests/kills", description=__doc__)
    parser.add_argument("kills", type=int)
    parser.add_argument("--store", choices=["embedded", "redis"], help="default: both, in turns")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    arguments = parser.parse_args()
    chance, done, calls = random.Random(arguments.seed), 0, 0
    print(f"seed {arguments.seed}")
    while done < arguments.kills:
        store = arguments.store or ["embedded", "redis"][done // ROUNDS % 2]
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            backend = Backend()
            stack.callback(backend.stop)
            env = {"BACKEND": backend.url}
            if store == "redis":
                redis = Redis(folder)
                stack.callback(redis.stop)
                env["REDIS_URL"] = redis.url
            proxy = Proxy(folder / "node", policy_for(ROUNDS), CONFIG, env)
            stack.callback(proxy.close)
            rounds = min(ROUNDS, arguments.kills - done)
            for _ in kill_over_and_over(proxy.start(), backend, rounds, chance):
                done += 1
                if sys.stderr.isatty():
                    print(f"{done} kills", end="\r", file=sys.stderr)
            calls += len(backend.requests)
        print(f"{done} kills ({store}), {calls} calls at the backend: all held", flush=True)


if __name__ == "__main__":
    main()
