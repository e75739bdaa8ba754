"""Events and sends flow while processes are killed, Redis is wiped and the receiver flaps."""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
from redis import Redis, RedisError

from tests.support import meta_payloads as meta
from tests.support.fake_graph import FakeGraph
from tests.support.fakewa import FakeWhatsApp
from tests.support.gateway import Gateway
from tests.support.isolation import isolate
from tests.support.linked_accounts import link
from tests.support.meta_accounts import WEBHOOK, MetaAccount
from tests.support.processes import kill
from tests.support.receiver import Receiver
from tests.support.waiting import wait_for

FAULTS = ("serve", "everything", "worker", "account", "valkey", "wipe", "receiver")
POSTERS = 8
SETTLE_SECONDS = 120


@dataclass
class Report:
    faults: Counter
    accepted: int
    missing: int
    # Messages that became more than one event, and events that arrived more than once.
    doubled: int
    repeated: int
    sends: Counter
    sent_twice: int
    # Sends whose status says that they went, and which did not.
    never_sent: int
    linked_messages: int
    linked_lost: int
    # Answers other than a success, while the gateway was up.
    errors: list

    @property
    def broken_promises(self):
        return self.missing + self.doubled + self.sent_twice + self.never_sent + len(self.errors)


class Run:
    def __init__(self, gateway, graph, whatsapp, receiver, seed):
        self.gateway, self.receiver, self.random = gateway, receiver, random.Random(seed)
        self.cloud = MetaAccount(gateway, graph.add_number()).connected()
        self.linked, self.contact = link(gateway, whatsapp), whatsapp.phone()
        self.arrivals, self.errors, self.posted, self.down_until = [], [], 0, 0
        receiver.reply = self._receive
        hook = {"url": receiver.url, "events": ["message.received"], "retry_count": 30}
        gateway.post("/v1/webhooks", hook)

    def go(self, events, faults):
        """Beside the events flow a tenth as many sends, and a twentieth as many linked messages."""
        plan = [FAULTS[index % len(FAULTS)] for index in range(faults)]
        self.random.shuffle(plan)
        with ThreadPoolExecutor(POSTERS) as pool:
            for index, fault in enumerate(plan):
                stretch = range(index * events // faults, (index + 1) * events // faults)
                flowing = pool.map(self._step, stretch)
                strike_at = self.random.choice(stretch[: len(stretch) * 3 // 4])
                wait_for(lambda at=strike_at: self.posted >= at, "traffic", SETTLE_SECONDS)
                self._strike(fault)
                list(flowing)
        return self._report(events, Counter(plan))

    def _step(self, number):
        text = meta.message("text", {"body": f"cloud {number}"}, str(15550200000 + number % 500))
        payload = meta.about_number(self.cloud.remote, messages=[text])
        body, headers = meta.signed(payload, self.cloud.remote.app_secret)
        self._insist(WEBHOOK, content=body, headers=headers)
        if number % 20 == 0:
            self.contact.send(self.linked.phone, f"linked {number}")
        if number % 10 == 0:
            account, to = (self.cloud, str(15550200000 + number % 70))
            if number % 50 == 0:
                account, to = self.linked, self.contact.number
            send = {"to": to, "body": f"send {number}"}
            self._insist(f"{account.path}/messages", send, {"Idempotency-Key": str(number)})
        self.posted += 1

    def _insist(self, path, json=None, headers=None, **options):
        """Tries again while the gateway is down, as Meta and a careful bot do."""

        def post():
            with suppress(httpx.TransportError):
                response = self.gateway.request("POST", path, json, headers, **options)
                if not response.is_success:
                    self.errors.append(response.text)
                return response.is_success

        wait_for(post, path, SETTLE_SECONDS)

    def _receive(self, request):
        if time.monotonic() < self.down_until:
            return self.random.choice([500, 503, None])
        self.arrivals.append((request.json["data"]["body"], request.json["id"]))
        return 200

    def _strike(self, fault):
        gateway = self.gateway
        words = {"worker": "workers", "account": self.linked.id, "valkey": "valkey"}
        if fault in words:
            kill(*wait_for(lambda: gateway.children(words[fault]), f"a running {fault}"))
        elif fault == "wipe":
            with (
                suppress(RedisError),
                Redis(unix_socket_path=f"{gateway.data}/valkey.sock") as redis,
            ):
                redis.flushall()
        elif fault == "receiver":
            self.down_until = time.monotonic() + self.random.uniform(0.5, 2)
        else:
            gateway.kill() if fault == "everything" else gateway.process.kill()
            gateway.process.wait()
            gateway.start()

    def _report(self, events, faults):
        self.linked.wait_status("connected")
        self.contact.send(self.linked.phone, "the end")
        expected = {f"cloud {number}" for number in range(events)}
        wait_for(lambda: "the end" in dict(self.arrivals), "the last message", SETTLE_SECONDS)
        stored = wait_for(self._settled_messages, "the send queue", SETTLE_SECONDS)
        from_linked = {each["body"] for each in stored if each["body"].startswith("linked")}
        expected |= from_linked
        with suppress(AssertionError):
            wait_for(lambda: expected <= dict(self.arrivals).keys(), seconds=SETTLE_SECONDS)
        arrivals = list(self.arrivals)
        reached = Counter(sent["text"]["body"] for sent in self.cloud.remote.sent)
        reached.update(self.contact.receive().text for _ in range(self.contact.inbox.qsize()))
        sends = [each for each in stored if each["direction"] == "outgoing"]
        return Report(
            faults=faults,
            accepted=len(expected),
            missing=len(expected - dict(arrivals).keys()),
            doubled=len(set(arrivals)) - len(dict(arrivals)),
            repeated=len(arrivals) - len(set(arrivals)),
            sends=Counter(each["status"] for each in sends),
            sent_twice=reached.total() - len(reached),
            never_sent=len(range(0, events, 10))
            - sum(each["status"] == "unknown" or each["body"] in reached for each in sends),
            linked_messages=len(range(0, events, 20)),
            linked_lost=len(range(0, events, 20)) - len(from_linked),
            errors=self.errors,
        )

    def _settled_messages(self):
        stored = []
        for account in (self.cloud, self.linked):
            page = {"next_cursor": ""}
            while page["next_cursor"] is not None:
                page = self.gateway.get(
                    f"{account.path}/messages", limit=200, cursor=page["next_cursor"]
                )
                stored += page["data"]
        return all(each["status"] != "queued" for each in stored) and stored


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=20_000)
    parser.add_argument("--faults", type=int, default=42)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    isolate()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="faults-")))
        graph, whatsapp = (
            stack.enter_context(FakeGraph()),
            stack.enter_context(FakeWhatsApp(folder)),
        )
        gateway = Gateway(folder, GATEWAY_GRAPH_URL=graph.url, **whatsapp.environment)
        stack.callback(gateway.kill)
        run = Run(gateway.start(), graph, whatsapp, Receiver(), options.seed)
        report = run.go(options.events, options.faults)
    for name, value in vars(report).items():
        print(f"{name:16} {dict(value) if isinstance(value, Counter) else value}")
    print(f"{report.repeated / report.accepted:.2%} of the deliveries were repeats")
    sys.exit(bool(report.broken_promises))


if __name__ == "__main__":
    main()
