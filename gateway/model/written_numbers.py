"""Finds the digits in a phone number as people, spreadsheets and links write it."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote

# Few full numbers are shorter, and most national ones are.
USUAL_LENGTH = 11

# A link may carry a message too.
_LONGEST_TEXT, _LONGEST_NUMBER = 2000, 100
_LINK = re.compile(
    r"(?:https?://)?(?:www\.)?wa\.me/([^/?#]+)/?(?:[?#].*)?"
    r"|(?:(?:https?://)?(?:api|web)\.whatsapp\.com/|whatsapp://)send/?\?(?:.*&)?phone=([^&#]+).*",
    re.IGNORECASE,
)
_SCHEME = re.compile(r"^(?:tel|whatsapp):(?://)?\s*", re.IGNORECASE)
# What makes a spreadsheet keep a cell as text: '+971… and ="+971…".
_QUOTES = " \t\r\n'\"\u2018\u2019\u201c\u201d="
_SCIENTIFIC = re.compile(r"\+?([0-9])(?:[.,]([0-9]+))?[eE]\+?([0-9]{1,3})")
_DECIMAL = re.compile(r"(\+?(?:[0-9]{7,}(?=[.,]00?$)|[0-9]{10,}))[.,]0+")
# A cell's value behind a country code that a template put there: "+49 171234567.0".
_DECIMAL_AT_END = re.compile(r"([^.,]+[ )-][0-9]{7,})[.,]00?|(\+[0-9]{1,3}\.[0-9]{7,})\.0")
_THOUSANDS = re.compile(
    r"([1-9][0-9]{0,2}([,.' ])[0-9]{3}(?:\2[0-9]{3})+)(?:(?!\2)[.,]00?)?",
)
_FRACTION = re.compile(r"\+?[0-9]{10,}[.,][0-9]{1,2}")
_EXTENSION = re.compile(r"[0-9][ ,;(]*(?:x|ext[a-z]*|ramal|#)[ .:=]*[0-9]+\)?$", re.IGNORECASE)
_SEPARATOR = re.compile(r"[,;|&\r\n]|\bor\b|(?<=[0-9])[ /(-]*(?=\+)")
# In right-to-left text, a plus that shows on the left is typed last.
_NUMBER = re.compile(r"[ (]*\+*[0-9 ()./-]*|[0-9 ()./-]*\+")
_MARKED_TRUNK_PREFIX = re.compile(r"(?<=[0-9])([ ).-]*)\( *0 *\)")

_NOT_A_NUMBER = "Give a phone number, such as +1 555 010 0001, or a chat id."


class Written(NamedTuple):
    digits: str
    has_plus: bool
    # With its spaces, dashes and brackets.
    text: str


def read_written(typed: str) -> Written:
    """Raises ValueError, with advice."""
    if len(typed) > _LONGEST_TEXT:
        raise ValueError(_NOT_A_NUMBER)
    if typed.isascii() and (digits := typed.removeprefix("+")).isdigit():
        return Written(digits, typed != digits, typed)
    plain = typed.replace("\t", " ") if typed.isascii() else "".join(map(_plain, typed))
    text = _SCHEME.sub("", plain.strip(_QUOTES))
    if link := _LINK.fullmatch(text):
        text = "+" + unquote(link[1] or link[2]).lstrip("+ ")
    if len(text) > _LONGEST_NUMBER:
        raise ValueError(_NOT_A_NUMBER)
    text = _from_spreadsheet(text)
    if _EXTENSION.search(text):
        raise ValueError("WhatsApp cannot reach an extension. Give the number without it.")
    if _holds_several(text):
        raise ValueError("This looks like more than one number. Give one.")
    if not _NUMBER.fullmatch(text):
        raise ValueError(_NOT_A_NUMBER)
    return Written(_digits(_MARKED_TRUNK_PREFIX.sub(r"\1", text)), "+" in text, text)


@lru_cache(maxsize=1024)
def _plain(character: str) -> str:
    category = unicodedata.category(character)
    if category == "Nd":
        return str(unicodedata.digit(character))
    if category == "Zs" or character == "\t":
        return " "
    if category == "Pd" or character == "\u2212":
        return "-"
    if "\uff01" <= character <= "\uff5e":  # Full-width forms.
        return unicodedata.normalize("NFKC", character)
    return "" if category == "Cf" else character


def _from_spreadsheet(text: str) -> str:
    """Undoes what a cell's number format did, where no digit was lost."""
    if scientific := _SCIENTIFIC.fullmatch(text):
        digits = scientific[1] + (scientific[2] or "")
        if len(digits) != int(scientific[3]) + 1:
            raise ValueError(
                "This is scientific notation, in which a spreadsheet drops a number's last digits. "
                "Give every digit: format the column as text."
            )
        return digits
    if decimal := _DECIMAL.fullmatch(text):
        return decimal[1]
    if decimal := _DECIMAL_AT_END.fullmatch(text):
        return decimal[1] or decimal[2]
    if _FRACTION.fullmatch(text):
        raise ValueError("This has a fraction. Give the phone number's digits alone.")
    # "415.555.267" may be a person's own grouping, which says something about the country.
    if (grouped := _THOUSANDS.fullmatch(text)) and (grouped[2] in ",'" or grouped[1] != text):
        return _digits(grouped[1])
    return text


def _holds_several(text: str) -> bool:
    if sum(len(_digits(part)) >= 7 for part in _SEPARATOR.split(text)) > 1:
        return True
    if text.count("/") != 1:
        return False
    # A slash follows an area code, or comes before a second number or its last digits.
    before, after = (len(_digits(part)) for part in text.split("/"))
    return after > 0 and (before >= 10 or min(before, after) >= 7)


def _digits(text: str) -> str:
    return re.sub("[^0-9]", "", text)
