"""Reads a phone number as people, spreadsheets and links write it, and never guesses.

`numbering_plans` is imported late: most numbers do not need its tables, which take 2 MB.
"""

import re
from collections.abc import Callable

from gateway.model.written_numbers import USUAL_LENGTH, read_written

FULL_NUMBER = re.compile(r"[1-9][0-9]{6,14}")
# A 0 that may follow a country code, Argentina's 15, and trunk prefixes other than 0.
_MAY_HAVE_TRUNK_PREFIX = re.compile(r".{1,3}0|54.{12}$|(?:11|78).{10}$|(?:37[05]|993)8")

_INCOMPLETE = (
    "Give the whole number with its country code, 7 to 15 digits, such as +1 555 010 0001."
)


def parse_phone_number(
    typed: str, country: str | None = None, is_known: Callable[[str], bool] | None = None
) -> str:
    """Digits with the country code. Raises ValueError, with advice.

    A national number is read as one of `country`. Bare digits for which `is_known` holds are taken
    as they are, whatever else they could be.
    """
    written = read_written(typed)
    digits = written.digits
    is_full = FULL_NUMBER.fullmatch(digits) is not None
    is_plain = (
        written.has_plus and "(" not in written.text and not written.text.endswith("+")
    ) or (country is None and written.text == digits and len(digits) >= USUAL_LENGTH)
    if is_full and is_plain and not _MAY_HAVE_TRUNK_PREFIX.match(digits):
        return digits
    if is_full and is_known and written.text.lstrip("+") == digits and is_known(digits):
        return digits
    if len(digits) < (7 if country is None else 1):
        raise ValueError(_INCOMPLETE)

    from gateway.model import numbering_plans

    number = numbering_plans.full_number(written, country)
    if not FULL_NUMBER.fullmatch(number):
        raise ValueError(_INCOMPLETE)
    return number


def parse_country(typed: str) -> str:
    """The ISO 3166 code. Raises ValueError, with advice."""
    from gateway.model import numbering_plans

    return numbering_plans.country_named(typed.strip().upper())
