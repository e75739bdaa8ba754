"""Parsers for the values of settings. Each raises ValueError with the fix."""

import ipaddress
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from gateway.base import clock

_TIME_UNITS = {"ms": 1, "s": clock.SECOND, "m": clock.MINUTE, "h": clock.HOUR, "d": clock.DAY}
_LONGEST_SECRET = 1024
_SIZE_UNITS = {"b": 1, "kb": 1 << 10, "mb": 1 << 20, "gb": 1 << 30, "tb": 1 << 40}


def _quantity(text: str, units: dict[str, int], advice: str) -> int:
    found = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?)\s*([a-z]+)", text.strip().lower())
    if not found or found[2] not in units:
        raise ValueError(f"{text.strip()!r} is not understood. {advice}")
    return round(float(found[1]) * units[found[2]])


def duration(text: str) -> int:
    """Milliseconds."""
    return _quantity(text, _TIME_UNITS, "Give a number and a unit (ms, s, m, h, d), such as 25s.")


def durations(text: str) -> tuple[int, ...]:
    return tuple(map(duration, text.strip(", ").split(",")))


def size(text: str) -> int:
    """Bytes."""
    return _quantity(text, _SIZE_UNITS, "Give a number and a unit (KB, MB, GB), such as 100MB.")


def whole_number(lowest: int, highest: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (re.fullmatch("[0-9]{1,12}", text) and lowest <= int(text) <= highest):
            raise ValueError(f"{text!r} is not a whole number from {lowest} to {highest}.")
        return int(text)

    return parse


class ClientVersion(NamedTuple):
    """A version of WhatsApp Web."""

    major: int
    minor: int
    revision: int

    def __str__(self) -> str:
        return ".".join(map(str, self))


def client_version(text: str) -> ClientVersion:
    """Also as other clients write it: `[2, 3000, N]`, `2.3000.N-alpha`, or the revision alone."""
    pattern = r"\[?v?(?:([0-9]{1,4})[.,] ?([0-9]{1,4})[.,] ?)?([0-9]{10})(?:-alpha)?\]?"
    if not (found := re.fullmatch(pattern, text.lower())) or int(found[3]) >> 32:
        raise ValueError(f"{text!r} is not a version of WhatsApp Web, such as 2.3000.1047769893.")
    return ClientVersion(int(found[1] or 2), int(found[2] or 3000), int(found[3]))


def one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"{text!r} is not understood. Use one of: {', '.join(choices)}.")
        return text.lower()

    return parse


def email(text: str) -> str:
    if not re.fullmatch(r"[^\s@<>,;\0]{1,64}@[^\s@<>,;\0]{1,255}", text.strip()):
        raise ValueError("Give an email address, such as admin@example.com.")
    return text.strip().lower()


def networks(text: str) -> tuple[str, ...]:
    """Addresses or networks, with commas or spaces between. `*` is every address."""
    entries = text.replace(",", " ").split()
    if entries == ["*"]:
        return ("0.0.0.0/0", "::/0")
    try:
        return tuple(str(ipaddress.ip_network(each.strip("[]"), strict=False)) for each in entries)
    except ValueError:
        raise ValueError("List addresses or networks, such as 127.0.0.1,10.0.0.0/8.") from None


def at_least(characters: int) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if not characters <= len(text) <= _LONGEST_SECRET:
            raise ValueError(f"Use {characters} to {_LONGEST_SECRET} characters.")
        return text

    return parse


def url(*schemes: str, example: str) -> Callable[[str], str]:
    """The value is never quoted back, since a URL may hold a password."""

    def parse(text: str) -> str:
        try:
            parts = urlsplit(text)
            located = parts.path if parts.scheme in ("unix", "sqlite") else parts.hostname
            valid = parts.scheme in schemes and bool(located) and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            starts = " or ".join(f"{scheme}://" for scheme in schemes)
            raise ValueError(f"Give a URL that starts with {starts}, such as {example}.")
        return text.rstrip("/")

    return parse


def base_url(text: str) -> str:
    """A URL that paths are appended to, so it has no query, fragment or login."""
    found = url("http", "https", example="https://example.com/wa")(text)
    if re.search(r"[\s?#]", found) or "@" in urlsplit(found).netloc:
        raise ValueError("Give only the scheme, host and path, such as https://example.com/wa.")
    return found


def domain(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9-]+(\.[a-z0-9-]+)*(:[0-9]{1,5})?", text.lower()):
        raise ValueError("Give the name alone, without https:// or a path, such as wa.example.com.")
    return text.lower()


def backup_place(text: str) -> str:
    if text.lower() == "s3":
        return "s3"
    if re.match(r"(?i)s3[:/]|\w+://", text):
        raise ValueError("Give a folder, or just s3. GATEWAY_S3_BUCKET names the bucket.")
    if text.lower() in ("0", "1", "no", "yes", "off", "on", "false", "true", "none", "disk"):
        raise ValueError("Give a folder, or s3. For no daily backup, leave it empty.")
    if re.match(r"[^/]+:|\$", text):
        raise ValueError("Give the full path of a folder on this machine, such as /mnt/backups.")
    try:
        return str(Path(text).expanduser().resolve())
    except RuntimeError:  # ~ with an unknown user, or a loop of links.
        raise ValueError(
            "This leads to no folder. Give a full path, such as /mnt/backups."
        ) from None


proxy_url = url("http", "https", "socks5", example="socks5://127.0.0.1:1080")
