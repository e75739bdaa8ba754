"""Decodes a list that a spreadsheet saved. A CSV file does not say which encoding it has."""

import json
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

from gateway.base.charsets import codec_for
from gateway.base.errors import Invalid

# What spreadsheets use where they do not use Unicode, each with its languages' commonest letters.
# Of two that fit equally well, the first is taken.
_LATIN = {
    "cp1252": "áàâãäåæçéèêëíîïñóôõöøœúùûüß’€ºª°£–",
    "mac_roman": "áàâãäçéèêëíîïñóôõöúùûüß",
    "cp1250": "áäąćčďéěęíłńňóöőřśšťúůüűýźżž",
    "cp1254": "çğıöşü",
}
_OTHER_SCRIPTS = {
    "cp1251": "оеаинтсрвлмкдяь",
    "cp1256": "اليمونرتبعةدهحس",
    "cp1253": "αοιετνησρκμςάίέ",
    "cp1255": "יוהלארמבתנשדן",
}
_LEAST_FIT, _LEAST_LEAD = 0.7, 0.1
_SAMPLE_WORDS = 5000
_SAVE = 'In your spreadsheet, choose File, Save As or Download, then "CSV UTF-8".'


def decode_list(raw: bytes, encoding: str | None = None) -> str:
    """`encoding` is for a file that is not Unicode. Raises Invalid, and does not guess wildly."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Invalid.field("list", f"This is a workbook, such as .xlsx, and not CSV. {_SAVE}")
    if encoding and not codec_for(encoding):
        raise Invalid.field("encoding", "Give a name such as windows-1252, shift_jis or gbk.")
    is_wide = raw.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" in raw[:4]
    codecs: list[str] = [json.detect_encoding(raw)] if is_wide else ["utf-8-sig"]
    if not is_wide:
        codecs.append((codec_for(encoding) if encoding else _guess(raw)) or "")
    for codec in codecs:
        with suppress(ValueError, LookupError):
            if "\0" not in (text := raw.decode(codec)):
                return text
    raise Invalid.field("list", f"This is not text, or its encoding is not clear. {_SAVE}")


def _guess(raw: bytes) -> str | None:
    words = [found[0] for found in islice(re.finditer(rb"[\x80-\xff]{1,50}", raw), _SAMPLE_WORDS)]
    counts = Counter(b"".join(words))

    def fit(codec: str, letters: str) -> float:
        known = (n for byte, n in counts.items() if _letter(byte, codec) in set(letters))
        return sum(known) / max(counts.total(), 1)

    # In Latin script, accented letters stand alone or in pairs.
    is_latin = sum(len(word) > 2 for word in words) * 5 <= len(words)
    fits = {
        name: fit(name, usual) for name, usual in (_LATIN if is_latin else _OTHER_SCRIPTS).items()
    }
    best, second = sorted(fits, key=lambda name: -fits[name])[:2]
    is_clear = is_latin or fits[best] - fits[second] >= _LEAST_LEAD
    return best if is_clear and fits[best] >= _LEAST_FIT else None


def _letter(byte: int, codec: str) -> str:
    return bytes([byte]).decode(codec, "replace").lower()
