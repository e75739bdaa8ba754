"""Many linked accounts: their memory and CPU when idle and busy, and a restart of all.

With `--file-mb 95`, what the download of one file adds to an account's process.
"""

import argparse
import statistics
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import httpx

from tests.support.fakewa import FakeWhatsApp, Message
from tests.support.gateway import Gateway
from tests.support.isolation import isolate
from tests.support.linked_accounts import link, process_of
from tests.support.processes import cpu_seconds, family, memory_mb
from tests.support.receiver import Receiver
from tests.support.waiting import wait_for

MESSAGES = 20
IDLE_SECONDS = 10
BURST = 100


def converse(account, contact):
    for number in range(MESSAGES):
        contact.send(account.phone, f"Question {number}")
        account.send(f"Answer {number}", to=contact.number)
        contact.receive()
    wait_for(lambda: len(account.messages()) == 2 * MESSAGES, "the conversation")


def measure(gateway, whatsapp, count):
    accounts = [link(gateway, whatsapp) for _ in range(count)]
    contacts = [whatsapp.phone() for _ in accounts]
    for account, contact in zip(accounts, contacts, strict=True):
        converse(account, contact)
    processes = list(map(process_of, accounts))
    before = cpu_seconds(processes)
    time.sleep(IDLE_SECONDS)
    idle = (cpu_seconds(processes) - before) / IDLE_SECONDS / count
    print(f"{count} accounts, after {MESSAGES} messages in and {MESSAGES} out on each")
    print(f"Idle: {idle:.2%} of a core each; {memory(gateway, processes)}")
    rate = burst(gateway, accounts, contacts)
    print(f"{BURST} messages to each at once: {rate:.0f} a second; {memory(gateway, processes)}")
    print("Restart: stopped in {:.1f} s, all logged in {:.1f} s later".format(*restart(accounts)))


def memory(gateway, processes):
    sizes = [memory_mb([process]) for process in processes]
    return (
        f"PSS of each: median {statistics.median(sizes):.0f} MB, most {max(sizes):.0f} MB; "
        f"in all {memory_mb(family(gateway.process.pid)):.0f} MB"
    )


def burst(gateway, accounts, contacts):
    """Messages a second, until the last webhook arrives. They are encrypted ahead."""
    with closing(Receiver()) as receiver:
        gateway.post("/v1/webhooks", {"url": receiver.url, "events": ["message.received"]})
        with ExitStack() as holding:
            for account, contact in zip(accounts, contacts, strict=True):
                holding.enter_context(account.phone.device.holding_back())
                for number in range(BURST):
                    contact.send(account.phone, f"Text {number}")
            began = time.monotonic()
        total = BURST * len(accounts)
        wait_for(lambda: len(receiver.requests) >= total, "the messages", seconds=300)
        return total / (time.monotonic() - began)


def restart(accounts):
    gateway, began = accounts[0].api, time.monotonic()
    logins = {account.phone.device: account.phone.device.logins for account in accounts}
    gateway.stop()
    stopped = time.monotonic()
    gateway.start()
    wait_for(lambda: all(each.logins > n for each, n in logins.items()), "the logins", seconds=300)
    return stopped - began, time.monotonic() - stopped


def resident_mb(pid, field):
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def measure_download(gateway, whatsapp, megabytes):
    account, contact = link(gateway, whatsapp), whatsapp.phone()
    converse(account, contact)
    process, size = process_of(account), megabytes * 1_000_000
    idle = resident_mb(process, "VmRSS")
    contact.send(account.phone, Message(videoMessage=whatsapp.media.upload("video", bytes(size))))
    file = wait_for(lambda: account.messages()[0].get("media"), "the message")
    assert httpx.get(file["url"], trust_env=False, timeout=120).content == bytes(size)
    print(f"{megabytes} MB file: idle {idle:.0f} MB, peak {resident_mb(process, 'VmHWM'):.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=50)
    parser.add_argument("--file-mb", type=int)
    asked = parser.parse_args()
    isolate()
    with tempfile.TemporaryDirectory() as folder, FakeWhatsApp(folder) as whatsapp:
        gateway = Gateway(folder, **whatsapp.environment)
        try:
            if asked.file_mb:
                measure_download(gateway.start(), whatsapp, asked.file_mb)
            else:
                measure(gateway.start(), whatsapp, asked.accounts)
        finally:
            gateway.kill()


if __name__ == "__main__":
    main()
