"""What was accepted, what reached the other side, and what the gateway says of it afterwards."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Evidence:
    # Traffic's own records.
    expected: dict = field(default_factory=dict)
    sends: dict = field(default_factory=dict)
    read_by_recipient: set = field(default_factory=set)
    to_linked: list = field(default_factory=list)
    refusals: Counter = field(default_factory=Counter)
    errors: list = field(default_factory=list)
    # The arrivals at each webhook, and the bodies that reached Graph and the contact, in order.
    arrivals: dict = field(default_factory=dict)
    reached: list = field(default_factory=list)
    # Messages as the API lists them.
    stored: list = field(default_factory=list)
    # By the message's WhatsApp id: the file on disk, and what its link gives.
    files: dict = field(default_factory=dict)
    unfinished: list = field(default_factory=list)
    stalls: list = field(default_factory=list)
    is_ready: bool = True
    tracebacks: int = 0
    seconds: float = 0


def gather_evidence(run, seconds):
    site, traffic = run.site, run.traffic
    stored = [*_messages(site.cloud), *_messages(site.linked)]
    at_contact = [site.reader.receive().text for _ in range(site.reader.inbox.qsize())]
    return Evidence(
        expected=traffic.expected,
        sends=traffic.sends,
        read_by_recipient=traffic.read_by_recipient,
        to_linked=traffic.to_linked,
        refusals=traffic.refusals,
        errors=traffic.errors,
        arrivals={name: list(run.receiver.arrivals[name]) for name in ("all", "ordered")},
        reached=[sent["text"]["body"] for sent in site.cloud.remote.sent] + at_contact,
        stored=stored,
        files={each["wa_message_id"]: _file(site, each) for each in stored if each.get("media")},
        unfinished=site.unfinished(),
        stalls=run.stalls,
        is_ready=run.is_ready(),
        tracebacks=site.gateway.log.read_bytes().count(b"Traceback"),
        seconds=seconds,
    )


def _messages(account):
    page = {"next_cursor": ""}
    while page["next_cursor"] is not None:
        page = account.api.get(f"{account.path}/messages", limit=200, cursor=page["next_cursor"])
        yield from page["data"]


def _file(site, message):
    """The disk comes first, since a request for the link would fetch a file that is missing."""
    path = site.disk.data / "media" / site.cloud.id / message["media"]["id"]
    if not path.exists():
        return None, None
    return path.read_bytes(), site.gateway.http.get(message["media"]["url"]).content
