"""Reads stanzas back from whatsmeow's log, which prints them like XML but escapes nothing."""

import re
from dataclasses import dataclass

_HEAD = re.compile(r'<([^\s<>/]+)((?: [^\s=<>]+="[^"]*")*)')
_ATTRIBUTE = re.compile(r' ([^\s=]+)="([^"]*)"')


@dataclass(slots=True)
class Stanza:
    tag: str
    attributes: dict[str, str]
    # All that follows the attributes.
    rest: str

    def get(self, name: str) -> str:
        return self.attributes.get(name, "")


def read_stanza(logged: str) -> Stanza:
    if not (head := _HEAD.match(logged)):
        return Stanza("", {}, logged)
    # The first of a name stands: a sender's name may hold quotes, but is printed after the id.
    return Stanza(head[1], dict(reversed(_ATTRIBUTE.findall(head[2]))), logged[head.end() :])
