"""What client commands print. Others' text passes through here, and never steers the terminal."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import click
import msgspec
from rich.cells import cell_len, set_cell_size

# Controls, which start escape sequences; what reorders or breaks a line; halves of characters.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_WIDEST_TEXT = 100
_COLOURS = {
    **dict.fromkeys(("connected", "active", "success"), "green"),
    **dict.fromkeys(("pairing", "pending", "paused", "disconnected", "failed"), "yellow"),
    **dict.fromkeys(("error", "dead", "disabled"), "red"),
}


def plain(text: str) -> str:
    """On one line, with each unsafe character written out, as in `\\x1b`."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def shorten(text: str) -> str:
    return text if cell_len(text) <= _WIDEST_TEXT else set_cell_size(text, _WIDEST_TEXT - 1) + "…"


def to_the_second(timestamp: str | None) -> str | None:
    return timestamp and timestamp[:19] + "Z"


def message_summary(message: Mapping[str, Any]) -> str:
    from gateway.model.description import preview
    from gateway.model.messages import Message

    return shorten(preview(msgspec.convert(message, Message)))


def note(text: str) -> None:
    """Progress and advice go to stderr, so that stdout can be piped."""
    click.echo(plain(text), err=True)


def print_json(value: Any, *, err: bool = False) -> None:
    """On one line, and in UTF-8 whatever the terminal's encoding."""
    text = json.dumps(value, ensure_ascii=False)
    click.echo(_UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text).encode(), err=err)


@dataclass(frozen=True)
class Output:
    """Prints a result for a person, or with `--json` the API's own answer."""

    as_json: bool

    def result(self, answer: Any, *lines: str) -> None:
        if self.as_json:
            print_json(answer)
            return
        for line in lines:
            click.echo(plain(line))

    def table(self, answer: Any, rows: Sequence[Mapping[str, Any]], empty: str) -> None:
        """`rows` maps headings to cells. Nothing wraps, so an id can be copied or cut out."""
        if self.as_json:
            print_json(answer)
        elif not rows:
            note(empty)
        else:
            _print_table(rows)


def _print_table(rows: Sequence[Mapping[str, Any]]) -> None:
    # A column that is empty throughout only takes room.
    headings = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    lines = [headings] + [
        ["-" if row[name] is None else plain(str(row[name])) for name in headings] for row in rows
    ]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = []
        for heading, cell, width in zip(headings, line, widths, strict=True):
            colour = _COLOURS.get(cell) if heading == "STATUS" else None
            styled = click.style(cell, fg=colour, bold=line is headings)
            cells.append(styled + " " * (width - cell_len(cell)))
        click.echo("  ".join(cells).rstrip())
