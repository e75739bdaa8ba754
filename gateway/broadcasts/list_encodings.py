"""Decodes a list that a spreadsheet saved. A CSV file does not say which encoding it has."""

import json
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

from gateway.base.charsets import codec_for
from gateway.base.errors import Invalid

_SIGNS = "‘’“”–—…•€£ºª°´¿¡«»®©™\xa0"
# What spreadsheets use where they do not use Unicode, each with its languages' commonest letters.
# Of two that fit equally well, the first is taken.
_LATIN = (
    ("cp1252", "áàâãäåæçéèêëíìîïñóòôõöøœúùûüß" + _SIGNS),
    ("mac_roman", "áàâãäçéèêëíìîïñóòôõöúùûüß" + _SIGNS),
    ("cp1250", "ąćęłńóśźż" + _SIGNS),
    ("cp1250", "áäčďéěíľňóôřšťúůýž" + _SIGNS),
    ("cp1250", "áéíóöőúüű" + _SIGNS),
    ("cp1250", "ăâîşţ" + _SIGNS),
    ("cp1250", "čćđšž" + _SIGNS),
    ("cp1254", "çğıİöşü" + _SIGNS),
    ("cp1257", "āčēģīķļņšūžąęėįų" + _SIGNS),
    ("cp850", "áàâãäçéèêíñóôõöúüßºª"),
)
_OTHER_SCRIPTS = (
    ("cp1251", "оеаинтсрвлмкдяь"),
    ("cp1256", "اليمونرتبعةدهحس"),
    ("cp1253", "αοιετνησρκμςάίέ"),
    ("cp1255", "יוהלארמבתנשדןםפח"),
)
# A run of bytes that are not ASCII, with its neighbours.
_RUN = re.compile(rb"[^\x80-\xff]?([\x80-\xff]{1,50})(?=(.?))", re.DOTALL)
_LEAST_FIT, _LEAST_LEAD = 0.7, 0.1
_SAMPLE_RUNS = 5000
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
    found = list(islice(_RUN.finditer(raw), _SAMPLE_RUNS))
    runs = Counter(each[0] + each[2] for each in found)
    total = max(sum(len(each[1]) for each in found), 1)
    # In Latin script, accented letters stand alone or in pairs.
    is_latin = sum(len(each[1]) > 2 for each in found) * 5 <= len(found)
    fits: Counter[str] = Counter()
    for codec, letters in _LATIN if is_latin else _OTHER_SCRIPTS:
        usual = {each for each in letters + letters.upper() if not each.isascii()}
        fit = sum(n * _fitting(run.decode(codec, "replace"), usual) for run, n in runs.items())
        fits[codec] = max(fits[codec], fit)
    (best, most), (_, second) = fits.most_common(2)
    is_clear = is_latin or most - second >= _LEAST_LEAD * total
    return best if is_clear and most >= _LEAST_FIT * total else None


def _fitting(text: str, usual: set[str]) -> int:
    """How many of its characters are usual ones, in a place where they make sense."""
    return sum(
        each in usual and not _is_misplaced(before, each, after)
        for before, each, after in zip(f" {text}", text, f"{text[1:]} ", strict=False)
    )


def _is_misplaced(before: str, character: str, after: str) -> bool:
    if character in "ºª":
        return after.islower()
    if character in _SIGNS:
        return character not in "’´" and before.isalpha() and after.islower()
    if character == "õ":  # Portuguese has it only in "õe". Hungarian's "ő" is the same byte.
        return after != "e"
    return (before.islower() and character.isupper()) or (character.islower() and after.isupper())
