"""Sends the largest allowed input to each route and page, and times /healthz meanwhile.

The inputs come from the OpenAPI file and from the pages' own forms, so a new one is covered.
On a busy machine, go by the event loop's CPU time for a request, which is shown too.
"""

import argparse
import http.client
import itertools
import json
import multiprocessing
import re
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx

from dashboard.app import PAGES
from gateway.api.request import MAX_BODY_BYTES
from tests.support.forms import submit
from tests.support.gateway import ADMIN, CONTACT, NOWHERE, Gateway
from tests.support.isolation import isolate

LIMIT_MS = 250
# Each is slow for some reader of text: markup, accents, ligatures, numbers, brackets, spaces.
FILLERS = ("*a* ", "\u0316\u0301", "\ufdfa", "1", "[(<", " \n")
# These fields are read closely, and get every filler. The others take the fillers in turn.
READ_CLOSELY = {"body", "to", "q", "chat", "chat_id", "contact", "url"}
TURNS = itertools.cycle(FILLERS)
LONGEST_QUERY = 60_000
# These would end the run's own login, or wait by design.
LEFT_OUT = re.compile(r"/logout$|/password$|/stream$|/admins/")
# After one of these pages, the run needs a new account and webhook.
REMOVES = re.compile(r"/(delete|disconnect|erase)$")


def watch(port, longest):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    while True:
        started = time.perf_counter()
        connection.request("GET", "/healthz")
        connection.getresponse().read()
        longest.value = max(longest.value, (time.perf_counter() - started) * 1000)
        time.sleep(0.02)


def loop_cpu_ms(pid):
    return int(Path(f"/proc/{pid}/task/{pid}/schedstat").read_text().split()[0]) / 1e6


def fillers_for(name):
    return FILLERS if name in READ_CLOSELY else [next(TURNS)]


def text(filler, most_bytes, most_characters=sys.maxsize):
    times = most_bytes // len(json.dumps(filler, ensure_ascii=False)[1:-1].encode())
    return ("a" * (filler == FILLERS[1]) + filler * times)[:most_characters]


class Bodies:
    """For a schema: a small body, with one field after the other as large as it may be."""

    def __init__(self, components):
        self._components = components

    def _plain(self, schema):
        if "$ref" in schema:
            return self._plain(self._components[schema["$ref"].rpartition("/")[2]])
        options = [each for each in schema.get("anyOf", ()) if each.get("type") != "null"]
        return self._plain(options[0]) if options else schema

    def small(self, schema, name=""):
        schema = self._plain(schema)
        if "enum" in schema:
            return schema["enum"][0]
        if schema.get("type") == "object":
            fields = schema.get("properties", {})
            return {key: self.small(fields[key], key) for key in schema.get("required", ())}
        if schema.get("type") == "array":
            return ["*" if name == "events" else self.small(schema["items"], name)]
        if schema.get("type") == "string":
            return NOWHERE if name.endswith("url") else "(11) 98765-4321"
        return {"boolean": False}.get(schema.get("type"), 1)

    def large(self, schema, name="", room=MAX_BODY_BYTES - 2000):
        schema = self._plain(schema)
        if schema.get("type") == "string" and "enum" not in schema:
            for most in {schema.get("maxLength", room), min(schema.get("maxLength", room), 65_000)}:
                yield from (text(filler, room, most) for filler in fillers_for(name))
        elif schema.get("type") == "array":
            count = schema.get("maxItems", 1000)
            yield [self.small(schema["items"], name)] * count
            for start in ("(11) 98765-", "1198765", "(" * (room // count - 50) + "x"):
                yield [f"{start}{number:04}" for number in range(count)]
            for each in self.large(schema["items"], name, room // count - 40):
                yield [each] * max(min(count, room // (len(json.dumps(each)) + 1)), 1)
        elif "properties" in schema:
            for key, field in schema["properties"].items():
                typed = (
                    {"type": key}
                    if key in schema["properties"].get("type", {}).get("enum", ())
                    else {}
                )
                for each in self.large(field, key, room):
                    yield self.small(schema) | typed | {key: each}
        elif schema.get("type") == "object":
            yield {f"key{number}": "a" for number in range(19_000)}
            yield {"a": [[]] * (room // 3)}


def make_things(gateway):
    account = gateway.account(default_country="BR")
    webhook, message = account.webhook(NOWHERE, retry_count=0), account.receive()
    group = gateway.post(f"{account.path}/groups", {"name": "Team", "participants": [CONTACT]})
    ids = {"account_id": account.id, "webhook_id": webhook["id"], "group_id": group["chat_id"]}
    ids |= {key: message[key] for key in ("message_id", "chat_id")}
    return account, ids | {"delivery_id": account.deliveries()[0]["id"]}


def filled(path, ids):
    return re.sub(r"\{(\w+)(?::\w+)?\}", lambda found: ids.get(found[1], "x"), path)


def queries(names):
    for name in sorted(names):
        for filler in fillers_for(name):
            yield {"params": {name: text(filler, LONGEST_QUERY // 3)}}


def api_requests(gateway):
    spec = gateway.get("/schema/openapi.json")
    bodies = Bodies(spec["components"]["schemas"])
    _, ids = make_things(gateway)
    for path, methods in spec["paths"].items():
        for method, operation in methods.items():
            names = [
                each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"
            ]
            ways = [*queries(names)] if method == "get" else []
            if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
                ways = ({"json": each} for each in bodies.large(body["schema"]))
            yield from ((gateway, method, path, ids, way) for way in ways)
    idna = {"Content-Type": "application/json; charset=idna"}
    way = {"content": b"xn--" + b"a" * 1_000_000 + b"\xff", "headers": idna}
    yield gateway, "post", "/v1/auth/login", ids, way


def page_requests(gateway, browser):
    account, ids = make_things(gateway)
    cards = [{"name": "A" * 200, "phones": ["1"] * 2}] * 250
    chats = [f"1555010{number:04}" for number in range(len(FILLERS) + 1)]
    for chat, filler in zip(chats, FILLERS, strict=False):
        for _ in range(50 if filler == FILLERS[0] else 5):
            account.receive("a" + text(filler, 400_000, 65_000), chat)
    for _ in range(50):
        account.receive(None, chats[-1], type="contacts", contacts=cards)
    for chat in chats:
        yield browser, "get", "/inbox/{account_id}", ids, {"params": {"chat": chat}}
    ids["delivery_id"] = account.deliveries()[0]["id"]
    token, fields, (_, theirs) = "", set(), make_things(gateway)
    for handler in sorted(PAGES, key=lambda each: "POST" in each.http_methods):
        for path in handler.paths:
            if "GET" in handler.http_methods:
                page = browser.get(filled(path, ids), params={"chat": CONTACT}).text
                token = token or "".join(re.findall(r'name="csrf_token" value="(\w+)"', page)[:1])
                names = set(re.findall(r'<(?:input|textarea|select)[^>]* name="([^"]+)"', page))
                fields |= names - {"csrf_token"}
                ways = [{}, *queries(names - {"csrf_token"} | {"cursor"})]
                yield from ((browser, "get", path, ids, way) for way in ways)
                continue
            form = {name: text(next(TURNS), 300_000 // len(fields)) for name in sorted(fields)}
            yield browser, "post", path, theirs, {"data": form | {"csrf_token": token}}
            if REMOVES.search(path):
                _, theirs = make_things(gateway)
    yield browser, "post", "/login", ids, {"data": {f"a{number}": "" for number in range(100_000)}}


def measure(gateway):
    browser = httpx.Client(base_url=gateway.url, timeout=60, trust_env=False)
    submit(browser, browser.get("/"), "/login", **ADMIN)
    longest, worst, errors, count = multiprocessing.Value("d"), {}, set(), 0
    watcher = multiprocessing.Process(target=watch, args=(gateway.port, longest), daemon=True)
    watcher.start()
    # The pages come first, since the API's requests use up the logins that may fail.
    for client, method, path, ids, way in itertools.chain(
        page_requests(gateway, browser), api_requests(gateway)
    ):
        if LEFT_OUT.search(path):
            continue
        name, count = f"{method.upper()} {path}", count + 1
        longest.value, cpu = 0, loop_cpu_ms(gateway.process.pid)  # Without the set-up.
        with suppress(httpx.TransportError):  # A refusal may come before all was sent.
            if client.request(method, filled(path, ids), **way).status_code == 500:
                errors.add(f"{name}: {str(way)[:120]!r}")
        gateway.get("/healthz")
        cost = longest.value, loop_cpu_ms(gateway.process.pid) - cpu, ascii(way)[:100]
        worst[name] = max(worst.get(name, cost), cost)
    assert watcher.is_alive(), "/healthz stopped answering."
    watcher.kill()
    print(f"{count:,} requests to {len(worst)} routes and pages. The longest stalls of /healthz:")
    for name, (stall, cpu, way) in sorted(worst.items(), key=lambda each: each[1], reverse=True)[
        :10
    ]:
        print(f"{stall:6.0f} ms, {cpu:4.0f} ms of CPU  {name}  {way}")
    for error in sorted(errors):
        print("500:", error)
    return not errors and max(worst.values())[0] < LIMIT_MS


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    isolate()
    with tempfile.TemporaryDirectory(prefix="inputs-") as folder:
        gateway = Gateway(folder)
        try:
            sys.exit(0 if measure(gateway.start()) else f"A 500, or a stall of {LIMIT_MS} ms.")
        finally:
            gateway.kill()


if __name__ == "__main__":
    main()
