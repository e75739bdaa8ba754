"""Writes docs/events.md from the catalogue: `python -m tests.docs.event_reference`."""

import msgspec

from gateway.model.events import CATALOGUE, Envelope
from tests.support.gateway import ROOT

PAGE = ROOT / "docs/events.md"
TOP = """\
<!-- Made from gateway/model/events.py by `python -m tests.docs.event_reference`. -->

# Events

This page lists every event, with an example. To try them:

```sh
./run listen --json                          # print events as they happen
./run webhooks test --event message.failed   # send one of the examples below
```

[Webhooks](webhooks.md) and [the feed](feed.md) deliver the same body:

{envelope}

- Ignore duplicates by `id`. Also ignore fields and events that you do not know.
- Sort events by `id`. `timestamp` follows the gateway's clock, which can be set back.
- A running gateway has this list at `GET /v1/event-types`, and field types at `/schema`.
- The `keebai` format has [its own events](keebai.md#events).

| Event | When |
|---|---|
"""


def block(value):
    text = msgspec.json.format(msgspec.json.encode(value)).decode()
    return f"```json\n{text}\n```"


def render():
    events = CATALOGUE.values()
    envelope = Envelope("evt_…", "message.received", "acc_…", "2026-05-25T00:00:00.000Z", {})
    page = TOP.format(envelope=block(envelope))
    for event in events:
        page += f"| [`{event.name}`](#{event.name.replace('.', '')}) | {event.description} |\n"
    for event in events:
        page += (
            f"\n## {event.name}\n\n{event.description} Example `data`:\n\n{block(event.example)}\n"
        )
    return page


if __name__ == "__main__":
    PAGE.write_text(render())
