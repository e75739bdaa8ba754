"""A linked number beside a bare Baileys bot, on the fake server. Needs Linux, node and npm.

Each message is timed from the fake server's socket until its webhook reaches the receiver. With
kills, each one falls in the middle of a backlog, and the gateway must send readably after it.
"""

import argparse
import contextlib
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

from tests.support.fakewa import FakeWhatsApp
from tests.support.gateway import Gateway
from tests.support.isolation import isolate
from tests.support.linked_accounts import link, process_of
from tests.support.processes import cpu_seconds, family, kill, memory_mb
from tests.support.receiver import Receiver
from tests.support.waiting import wait_for

BAILEYS_HOME = Path(tempfile.gettempdir(), "baileys-baseline")
WARM_UP, CHATS, BACKLOG = 200, 20, 60


class Ours:
    name = "gateway"

    def __init__(self, folder, whatsapp, receiver):
        self.server = Gateway(folder, **whatsapp.environment)
        self._whatsapp, self._receiver, self.sends = whatsapp, receiver, []

    def pair(self):
        self.account = link(self.server.start(), self._whatsapp)
        self.account.webhook(self._receiver.url, ["message.received"])
        return self.account.phone

    @property
    def process(self):
        return self.server.process

    def start(self):
        self.server.process = self.server.spawn("serve")

    def victims(self, everything):
        return [*family(self.process.pid)] if everything else [process_of(self.account)]

    def send(self, contact):
        """Queued, so that it leaves while a backlog is read. A kill may leave it `unknown`."""
        self.sends.append((contact, self.account.send("Answer", to=contact.number)))

    def unreadable_sends(self):
        """Those that left, and that the phone could not decrypt."""
        left = {each.attrs["id"] for each in self.account.phone.device.stanzas("message")}
        contacts = {contact for contact, _ in self.sends}
        return len(left) - sum(contact.inbox.qsize() for contact in contacts), len(left)


class Baileys:
    name = "baileys"

    def __init__(self, folder, whatsapp, receiver):
        self._whatsapp, self._receiver, self.process = whatsapp, receiver, None
        self._env = os.environ | {
            "FAKEWA_PORT": str(whatsapp.port),
            "FAKEWA_ROOT": whatsapp.environment["FAKEWA_ROOT"],
            "FAKEWA_CERTIFICATE": str(whatsapp.certificate_file),
            "STORE": str(Path(folder, "store")),
            "TARGET": receiver.url,
        }

    def pair(self):
        self.start()
        phone = self._whatsapp.phone()
        phone.scan(self._receiver.wait_event("connection.qr")["data"]["qr"])
        self._receiver.wait_event("connection.connected")
        return phone

    def start(self):
        script = shutil.copy(Path(__file__).with_name("baileys.mjs"), BAILEYS_HOME)
        self.process = subprocess.Popen(["node", script], env=self._env, stdout=subprocess.DEVNULL)

    def victims(self, everything):
        return [self.process.pid]


class Traffic:
    def __init__(self, whatsapp, receiver, phone):
        self.phone, self.device, self.arrived = phone, phone.device, {}
        self.people = [whatsapp.phone() for _ in range(CHATS)]
        receiver.reply = self._receive

    def _receive(self, request):
        if request.json["event"] == "message.received":
            self.arrived.setdefault(request.json["data"]["wa_message_id"], request.at)
        return 200

    def queue(self, count):
        return [self.people[n % CHATS].send(self.phone, f"Text {n}") for n in range(count)]

    def missing(self, ids):
        return sum(each not in self.arrived for each in ids)

    def seconds_for(self, count):
        """Encrypts ahead, so that the fake server's own work is not timed."""
        with self.device.holding_back():
            ids = self.queue(count)
            began = time.time()
        wait_for(lambda: not self.missing(ids), "the messages", seconds=120)
        return max(self.arrived[each] for each in ids) - began


def measure_speed(system, traffic, messages):
    traffic.seconds_for(WARM_UP)
    pids = list(family(system.process.pid))
    cpu_before = cpu_seconds(pids)
    rate = messages / traffic.seconds_for(messages)
    cpu = (cpu_seconds(pids) - cpu_before) / messages * 1e6
    lone = statistics.median(time.sleep(0.5) or traffic.seconds_for(1) for _ in range(9)) * 1000
    memory = memory_mb(pids)
    print(
        f"{system.name:8} {rate:5.0f} messages/s  {lone:5.1f} ms alone  {memory:4.0f} MB  "
        f"{cpu:5.0f} µs of CPU a message",
        flush=True,
    )
    return rate, lone, memory


def measure_kills(system, traffic, of_account, of_everything):
    """Returns whether nothing was lost and every send could be read."""
    # Sessions first: the fake's phones keep only one, and fail when both sides start one at once.
    traffic.seconds_for(CHATS)
    dice, device, sent, began = random.Random(1), traffic.device, [], time.monotonic()
    kinds = [False] * of_account + [True] * of_everything
    dice.shuffle(kinds)
    for everything in kinds:
        wait_for(lambda: device.connection and not device.unacknowledged, "the repeats", 90)
        victims, logins = system.victims(everything), device.logins
        if isinstance(system, Ours):
            wait_for(lambda: is_connected(system.account), "the gateway")
        with device.holding_back():
            sent += traffic.queue(BACKLOG)
            if isinstance(system, Ours):
                system.send(dice.choice(traffic.people))
        left, deadline = BACKLOG - dice.randint(1, 40), time.monotonic() + 30
        while len(device.unacknowledged) > left and time.monotonic() < deadline:
            time.sleep(0.0005)
        # Acknowledgements leave in batches, so this moves the kill around within the next.
        time.sleep(dice.random() * 0.01)
        kill(*victims)
        if system.process.pid in victims:
            system.process.wait()
            system.start()
        elif len(sent) % (3 * BACKLOG) == 0:
            restart_back_off(system.account)
        wait_for(lambda: device.logins > logins, "a login without a new scan", 90)  # noqa: B023
    with contextlib.suppress(AssertionError):
        wait_for(lambda: not traffic.missing(sent), seconds=40)
    lost, unreadable, about_sends = traffic.missing(sent), 0, ""
    if isinstance(system, Ours):
        unreadable, left = system.unreadable_sends()
        about_sends = f", {unreadable} of {left} sends unreadable"
    print(
        f"{system.name:8} {lost} lost of {len(sent)} in {len(kinds)} kills{about_sends}  "
        f"({time.monotonic() - began:.0f} s)",
        flush=True,
    )
    return not (lost or unreadable)


def is_connected(account):
    with contextlib.suppress(httpx.TransportError):
        return account.read()["status"] == "connected"


def restart_back_off(account):
    """Crashes in a row would make the gateway wait up to 30 s before each start."""
    account.api.post(f"{account.path}/disconnect")
    account.api.post(f"{account.path}/connect")


@contextlib.contextmanager
def running(kind):
    with (
        tempfile.TemporaryDirectory() as folder,
        FakeWhatsApp(folder) as whatsapp,
        contextlib.closing(Receiver()) as receiver,
    ):
        system = kind(folder, whatsapp, receiver)
        try:
            yield system, Traffic(whatsapp, receiver, system.pair())
        finally:
            if system.process:
                kill(*family(system.process.pid))
                system.process.wait()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=3, help="of measuring speed")
    parser.add_argument("--kills", type=int, default=0, help="of every process")
    parser.add_argument("--account-kills", type=int, default=0, help="of the account's process")
    parser.add_argument("--only", choices=["gateway", "baileys"])
    options = parser.parse_args()
    results = {kind: [] for kind in (Ours, Baileys) if options.only in (None, kind.name)}
    if Baileys in results and not (BAILEYS_HOME / "node_modules/baileys").exists():
        install = ["npm", "install", "--silent", "--ignore-scripts", "--prefix", BAILEYS_HOME]
        subprocess.run([*install, "baileys@7.0.0-rc14"], check=True)
    isolate()
    for _ in range(options.rounds):
        for kind, rounds in results.items():
            with running(kind) as (system, traffic):
                rounds.append(measure_speed(system, traffic, options.messages))
    if options.rounds and not options.only:
        ours, theirs = (
            map(statistics.median, zip(*each, strict=True)) for each in results.values()
        )
        ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
        print("gateway/baileys: throughput {:.2f} latency {:.2f} memory {:.2f}".format(*ratios))
    is_sound = {}
    for kind in results if options.kills or options.account_kills else ():
        with running(kind) as (system, traffic):
            is_sound[kind] = measure_kills(system, traffic, options.account_kills, options.kills)
    sys.exit(not is_sound.get(Ours, True))


if __name__ == "__main__":
    main()
