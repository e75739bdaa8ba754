"""Writes docs/events.md from the catalogue: `python -m tests.docs.event_reference`."""

import msgspec

from gateway.model.events import CATALOGUE, Envelope
from tests.support.gateway import ROOT

PAGE = ROOT / "docs/events.md"
TOP = """\
<!-- Made from gateway/model/events.py by `python -m tests.docs.event_reference`. -->

# Events

```sh
wa-gateway listen --json                          # see them as they happen
wa-gateway webhooks test --event message.failed   # send one of the examples below
```

[Webhooks](webhooks.md) and [the feed](feed.md) get the same body:

{envelope}

Events sort by `id`. `timestamp` is what the gateway's clock showed, so it goes back if that does.

Drop repeats by `id`, and ignore fields and events that you do not know. Subscribe to a name, to a
family such as `message.*`, or to `*`. A test event has `data._test: true`. A running gateway has
every field's type at `/schema`, and this list at `GET /v1/event-types`. The `keebai` format has
[events of its own](keebai.md#events).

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
        page += f"\n## {event.name}\n\n{event.description} Its `data`:\n\n{block(event.example)}\n"
    return page


if __name__ == "__main__":
    PAGE.write_text(render())
