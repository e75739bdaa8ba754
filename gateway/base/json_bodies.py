"""Decodes a request's JSON as people's tools write it, or says what is wrong with it."""

import json
import math
import re
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from gateway.base.charsets import codec_for
from gateway.base.coercion import Spellings
from gateway.base.errors import Invalid

MAX_DEPTH = 32
MAX_VALUES = 20_000

_FORM = re.compile(r"[\w.%\[\]-]{1,200}=|--.{1,200}\r?\ncontent-disposition", re.IGNORECASE)


class Body(NamedTuple):
    value: Any
    spellings: Spellings


def parse_body(raw: bytes, charset: str | None = None) -> Body:
    """`charset` is the one that the request declares. Raises Invalid."""
    spellings: dict[float, str] = {}

    def number(written: str) -> float:
        if not math.isfinite(value := float(written)):
            raise ValueError("A number is out of range")
        spellings[value] = written
        return value

    text = body_text(raw, charset)
    try:
        try:
            value = msgspec.json.Decoder(float_hook=number).decode(text)
        except (msgspec.DecodeError, UnicodeError) as error:
            try:
                # A template puts a text's line breaks and tabs between the quotes as they are.
                value = json.loads(text, strict=False, parse_float=number, parse_constant=number)
                msgspec.json.encode(value)
            except UnicodeError:
                raise _refusal(
                    "A string contains half of an emoji (a lone surrogate, such as \\ud83d), which "
                    "JSON text cannot carry. Cut text between characters."
                ) from None
            except ValueError:
                raise _not_json(text, error) from None
    except RecursionError:
        raise _too_deep() from None
    if text.count("{") + text.count("[") >= MAX_DEPTH or text.count(",") >= MAX_VALUES // 2:
        _check_size(value)
    return Body(value, spellings)


def body_text(raw: bytes, charset: str | None) -> str:
    """Valid UTF-8 is read as that, since some libraries declare Latin-1 whatever they send."""
    codec = codec_for(charset or "")
    if raw.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" in raw[:2]:
        encodings: list[str] = [json.detect_encoding(raw)]
    elif codec == "latin_1":
        # Tools that say Latin-1 send Windows' superset of it, which has € and curly quotes.
        encodings = ["utf-8", "cp1252", "latin-1"]
    else:
        encodings = ["utf-8", codec] if codec else ["utf-8"]
    for encoding in encodings:
        with suppress(ValueError, LookupError):
            return raw.decode(encoding).removeprefix("\ufeff")
    raise _refusal(
        "This is not UTF-8 text. Send JSON as UTF-8, or name its encoding, as in "
        "`Content-Type: application/json; charset=iso-8859-1`."
    )


def _check_size(value: Any) -> None:
    level, values = [value], 0
    for _ in range(MAX_DEPTH + 1):
        level = [
            child
            for node in level
            if isinstance(node, dict | list)
            for child in (node.values() if isinstance(node, dict) else node)
        ]
        if (values := values + len(level)) > MAX_VALUES:
            raise _refusal(f"JSON may hold {MAX_VALUES:,} values at most. Split the request.")
        if not level:
            return
    raise _too_deep()


def _not_json(text: str, error: Exception) -> Invalid:
    if _FORM.match(text):
        return _refusal(
            "This is a form (form-encoded or multipart). Send a JSON object, with "
            "`Content-Type: application/json`."
        )
    return _refusal(f"{error}. Send a JSON object, with double quotes and no trailing comma.")


def _too_deep() -> Invalid:
    return _refusal(f"JSON may be nested {MAX_DEPTH} levels deep at most.")


def _refusal(message: str) -> Invalid:
    return Invalid.field("body", message)
