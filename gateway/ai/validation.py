"""Checks AI settings as people type them, and brings them into the form that is stored."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar
from zoneinfo import available_timezones

from msgspec.structs import replace
from yarl import URL

from gateway.ai.options import DAYS, NewAiSettings, Period
from gateway.base.errors import Detail, Invalid
from gateway.base.headers import faults_in
from gateway.core.messages.recipients import read_chats
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller

_TIME = re.compile(r"([01]?[0-9]|2[0-3]|24(?=(?:[:.]00)?$))(?:[:.]([0-5][0-9]))?(?::00)?")
_OWN_FIELDS = ("model", "messages", "stream")
_MOST_DETAILS = 20
_PATH = re.compile(r"/(chat/completions|audio/transcriptions)$")

New = TypeVar("New", bound=Any)
# Takes a field's name, its parser and what was typed.
Read = Callable[[str, Callable[[str], str], str], str]


def checked(tx: Transaction, caller: Caller, account_id: str, new: NewAiSettings) -> NewAiSettings:
    """Raises Invalid, with every fault."""
    details: list[Detail] = []
    read = reader(details)

    def people(field: str, typed: list[str]) -> list[str]:
        ids, faults = read_chats(tx, caller, account_id, typed)
        details.extend(Detail(f"{field}[{at}]", why) for at, why in faults.items())
        return ids

    def period(field: str, typed: Period) -> Period:
        return Period(
            start=read(f"{field}.start", _time_of_day, typed.start),
            end=read(f"{field}.end", _time_of_day, typed.end),
            days=[read(f"{field}.days", _day, day) for day in typed.days],
        )

    new = replace(
        new,
        allow=people("allow", new.allow),
        block=people("block", new.block),
        active_hours=[period(f"active_hours[{at}]", p) for at, p in enumerate(new.active_hours)],
        time_zone=read("time_zone", _time_zone, new.time_zone),
        handover_keywords=[word.strip() for word in new.handover_keywords if word.strip()],
        handover_message=new.handover_message.strip(),
    )
    for name in _OWN_FIELDS:
        if name in new.extra_body:
            details.append(Detail(f"extra_body.{name}", "The gateway sets this. Leave it out."))
    return checked_endpoint(new, details)


def reader(details: list[Detail]) -> Read:
    """What a parser refuses is noted in `details`, and stays as typed."""

    def read(field: str, parse: Callable[[str], str], typed: str) -> str:
        try:
            return parse(typed.strip())
        except ValueError as error:
            details.append(Detail(field, str(error)))
            return typed

    return read


def checked_endpoint(new: New, other_faults: list[Detail]) -> New:
    """Checks `base_url`, `api_key`, `headers` and `model`. Raises Invalid, with every fault."""
    details: list[Detail] = []
    read, key = reader(details), new.api_key
    base_url, model = read("base_url", _base_url, new.base_url), new.model.strip()
    key = read("api_key", _key, key) if isinstance(key, str) else key
    details += faults_in(new.headers or {}) + other_faults
    if new.enabled and not base_url:
        details.append(Detail("base_url", "Give the endpoint, such as https://api.openai.com/v1."))
    if new.enabled and not model:
        details.append(Detail("model", "Give the model's name, as the endpoint knows it."))
    if details:
        raise Invalid(*details[:_MOST_DETAILS])
    return replace(new, base_url=base_url, api_key=key, model=model)


def same_server(one_url: str, other_url: str) -> bool:
    one, other = URL(one_url), URL(other_url)
    return (one.host, one.port) == (other.host, other.port)


def _base_url(typed: str) -> str:
    if not typed:
        return typed
    advice = "Give a full URL, such as http://127.0.0.1:11434/v1."
    try:
        url = URL(typed)
    except ValueError:
        raise ValueError(advice) from None
    if url.scheme not in ("http", "https") or not url.raw_host:
        raise ValueError(advice)
    if url.raw_host.startswith("your-resource."):
        raise ValueError("Replace YOUR-RESOURCE with the name of your Azure resource.")
    if url.user or url.password:
        raise ValueError("Remove the credentials from the URL, and give the key as api_key.")
    address, mark, query = typed.partition("#")[0].partition("?")
    return _PATH.sub("", address.rstrip("/")) + mark + query


def _key(typed: str) -> str:
    key = typed.removeprefix("Bearer ").strip()
    if not re.fullmatch(r"[!-~]*", key):
        raise ValueError("A key has no spaces, line breaks or accents. Copy it again.")
    return key


def _time_of_day(typed: str) -> str:
    if not (time := _TIME.fullmatch(typed)):
        raise ValueError("Give a time on the 24-hour clock, such as 09:00 or 17:30.")
    return f"{int(time[1]):02d}:{time[2] or '00'}"


def _day(typed: str) -> str:
    if (day := typed[:3].lower()) not in DAYS or not typed.isalpha():
        raise ValueError(f"List each day separately: {', '.join(DAYS)}.")
    return day


def _time_zone(typed: str) -> str:
    if not (name := _time_zones().get(typed.lower().replace(" ", "_"))):
        raise ValueError("Give an IANA time zone, such as Europe/Berlin, Asia/Dubai or UTC.")
    return name


@cache
def _time_zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
