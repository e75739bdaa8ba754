"""Accepts a large broadcast while messages come in, and kills the gateway while it runs."""

import argparse
import json
import re
import statistics
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

from tests.support.fake_graph import FakeGraph
from tests.support.gateway import Api, Gateway
from tests.support.isolation import isolate
from tests.support.meta_accounts import MetaAccount
from tests.support.waiting import wait_for

MOST_SECONDS, LONGEST_STALL_MS, MOST_MEGABYTES = 10, 250, 50


def megabytes(gateway, name):
    status = Path(f"/proc/{gateway.process.pid}/status").read_text()
    return int(re.search(rf"{name}:\s+(\d+)", status)[1]) / 1024


def request_for(amount):
    people = [
        {"to": f"+55119{80_000_000 + n}", "variables": {"name": f"Cliente {n}"}}
        for n in range(amount)
    ]
    body = {"name": "News", "message": {"body": "Oi {{name}}"}, "recipients": people}
    return json.dumps(body).encode()


def accept(gateway, cloud, amount):
    """Returns the broadcast's path, and whether accepting it kept to the limits."""
    route, bystander, body = f"{cloud.path}/broadcasts", gateway.account(), request_for(amount)
    bystander.receive()
    # Resets the peak, which Linux keeps as VmHWM.
    Path(f"/proc/{gateway.process.pid}/clear_refs").write_text("5")
    before, waits, began = megabytes(gateway, "VmRSS"), [], time.monotonic()
    with ThreadPoolExecutor() as pool:
        client = Api(gateway.url, gateway.token)
        posting = pool.submit(lambda: (client.post(route, content=body), time.monotonic() - began))
        while not posting.done():
            asked = time.monotonic()
            bystander.receive()
            waits.append((time.monotonic() - asked) * 1000)
            time.sleep(0.02)
    (made, seconds), added = posting.result(), megabytes(gateway, "VmHWM") - before
    assert made["total"] == amount
    print(
        f"Accepted {amount:,} recipients in {seconds:.1f} s, with {added:.0f} MB more at the peak."
    )
    print(
        f"Intake meanwhile: median {statistics.median(waits):.0f} ms, longest {max(waits):.0f} ms."
    )
    is_within = seconds < MOST_SECONDS and max(waits) < LONGEST_STALL_MS and added <= MOST_MEGABYTES
    return f"{route}/{made['id']}", is_within


def kill_midway(gateway, graph, cloud, path, sends):
    """Returns whether each person got it once at most, and each send is accounted for."""
    sent, answer, is_held, is_killed = cloud.remote.sent, graph.answer, Event(), Event()

    def take_without_answering(request):
        result = answer(request)
        if len(sent) >= sends // 2:
            is_held.set()
            is_killed.wait()
        return result

    graph.answer = take_without_answering
    wait_for(is_held.is_set, "the first half", seconds=1800)
    gateway.kill()
    is_killed.set()
    gateway.start()

    def counts():
        return gateway.get(path, skipped=False)["counts"]

    wait_for(lambda: len(sent) >= sends or not counts()["queued"], "the rest", seconds=1800)
    gateway.request("POST", f"{path}/cancel")
    end = wait_for(lambda: not (now := counts())["queued"] and now, "its end")
    twice = sum(times > 1 for times in Counter(each["to"] for each in sent).values())
    print(f"Through a kill: {len(sent):,} sent, {twice} twice, {end['unknown']} unknown.")
    return not twice and not end["failed"] and 0 <= len(sent) - end["sent"] <= end["unknown"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recipients", type=int, default=50_000)
    parser.add_argument("--sends", type=int, default=2000, help="after which it is cancelled")
    options = parser.parse_args()
    isolate()
    with tempfile.TemporaryDirectory() as folder, FakeGraph() as graph:
        gateway = Gateway(folder, GATEWAY_GRAPH_URL=graph.url)
        try:
            cloud = MetaAccount(gateway.start(), graph.add_number()).connected()
            path, is_within = accept(gateway, cloud, options.recipients)
            is_once = kill_midway(
                gateway, graph, cloud, path, min(options.sends, options.recipients)
            )
        finally:
            gateway.kill()
    raise SystemExit(0 if is_within and is_once else "A limit was not kept.")


if __name__ == "__main__":
    main()
