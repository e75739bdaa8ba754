"""Decides, by each country's numbering plan, which number some digits stand for.

`phonenumbers` loads a country's plan when it is first needed. Its ranges lag behind the real ones,
so they only choose between two readings: a number with a plus is never refused for its range.
"""

import re
from enum import IntEnum
from typing import NamedTuple

import phonenumbers
from phonenumbers import PhoneNumberFormat, PhoneNumberType, ValidationResult

from gateway.model.written_numbers import USUAL_LENGTH, Written

_MOBILE_TYPES = (PhoneNumberType.MOBILE, PhoneNumberType.FIXED_LINE_OR_MOBILE)
# Large countries that write a national number as ten digits, with no 0 before them.
_WITHOUT_A_ZERO = ("US", "IN", "MX")
# It reaches nobody, and the sandbox uses it for numbers that are not on WhatsApp.
_OF_NO_COUNTRY = "999"
_SHORT_MOBILES = ("ES", "FR", "PL", "PE")
# WhatsApp's ids keep Mexico's former 1, and often lack Brazil's ninth digit.
_FORMER_MOBILE = re.compile(r"521[2-9][0-9]{9}|55[1-9]{2}[6-9][0-9]{7}")
# Argentina dials a local mobile with 15, which makes it as long as a whole number.
_LACKS_AREA_CODE = re.compile(r"5415[0-9]{8}")
_AMERICAN_SHAPE = re.compile(r"\(?\d{3}\D+\d{3}\D+\d{4}")
# How some countries group a national number: (415) 555-2671, (51) 98765-4321, 131 2345 6789.
_NATIONAL_SHAPES = {
    _AMERICAN_SHAPE: _WITHOUT_A_ZERO,
    re.compile(r"(?:\(\d\d\) *\d{4,5}\D?|\d\d\D9\d{4}\D)\d{4}"): ("BR",),
    re.compile(r"1\d\d\D\d{4}\D\d{4}"): ("CN",),
}


class Fit(IntEnum):
    NONE = 0
    # The length is right, and the range is unknown.
    LENGTH = 1
    LANDLINE = 2
    MOBILE = 3


class Reading(NamedTuple):
    digits: str
    fit: Fit = Fit.NONE
    calling_code: str = ""
    number: phonenumbers.PhoneNumber | None = None

    @property
    def national(self) -> str:
        """Its digits as they are dialled inside its country."""
        return "".join(self._groups(PhoneNumberFormat.NATIONAL))

    @property
    def area(self) -> str:
        """The first group of digits that its country writes after the country code."""
        return "".join(self._groups(PhoneNumberFormat.INTERNATIONAL)[1:2])

    def _groups(self, style: int) -> list[str]:
        return re.findall(
            "[0-9]+", phonenumbers.format_number(self.number, style) if self.number else ""
        )


def country_named(code: str) -> str:
    code = "GB" if code == "UK" else code
    if code not in phonenumbers.SUPPORTED_REGIONS:
        raise ValueError("Give the country's two-letter code, such as BR, IN or US.")
    return code


def full_number(written: Written, country: str | None) -> str:
    """Raises ValueError, with advice."""
    digits = written.digits
    if written.text.endswith("+"):
        return _before_plus(written)
    if written.has_plus:
        return _after_plus(written)
    if digits.startswith("00"):
        return _after_exit_code(digits, country)
    abroad = _international(digits)
    if not _may_be_international(written, abroad):
        abroad = Reading(digits)
    if country is None:
        is_long = len(digits) >= USUAL_LENGTH
        if abroad.fit >= (Fit.LENGTH if is_long else Fit.LANDLINE) and not _is_short_mobile(
            written
        ):
            return abroad.digits
        if written.text == digits and not _looks_national(abroad):
            return digits
        raise ValueError(
            "Give the number with + and its country code, such as +1 555 010 0001, or set the "
            "account's default_country to use national numbers."
        )
    home = _read(digits, country)
    if foreign := _foreign_by_grouping(written, home):
        raise _ambiguous(home, foreign, country)
    return _choose(digits, home, abroad, country)


def _after_plus(written: Written) -> str:
    """A "(0)" is left out, unless the number needs it, as in "+39 (0)6 1234 5678"."""
    reading = _international(written.digits.removeprefix("00"))
    if reading.fit < Fit.LANDLINE:
        with_zero = _international(re.sub("[^0-9]", "", written.text).removeprefix("00"))
        if with_zero.fit >= Fit.LANDLINE:
            return with_zero.digits
    return reading.digits


def _before_plus(written: Written) -> str:
    """Right-to-left text shows the groups in the opposite order, and people type either one."""
    groups = re.findall("[0-9]+", written.text)
    typed, turned = (
        _international("".join(each).removeprefix("00")) for each in (groups, groups[::-1])
    )
    if len(groups) == 1:
        return typed.digits
    # In the opposite order, the group beside the plus is the country code.
    orders = (typed, turned) if turned.calling_code == groups[-1] else (typed,)
    fitting = [each for each in orders if each.fit >= Fit.LANDLINE]
    if len(fitting) != 1:
        raise ValueError("Give the number with its + first, or without spaces.")
    return fitting[0].digits


def _foreign_by_grouping(written: Written, home: Reading) -> Reading | None:
    """The other reading of "(415) 555-2671", where it fits at home but is not written as there."""
    if not home.fit or not _AMERICAN_SHAPE.fullmatch(written.text):
        return None
    is_grouped_as_at_home = len(home.area) == 3
    if home.fit == Fit.MOBILE and (is_grouped_as_at_home or "(" not in written.text):
        return None
    if home.fit == Fit.LANDLINE and is_grouped_as_at_home and home.national == written.digits:
        return None
    abroad, american = _international(written.digits), _read(written.digits, "US")
    if len(abroad.calling_code) == 3 and abroad.fit == Fit.MOBILE:
        return abroad
    return american if american.fit > Fit.LENGTH and american.digits != home.digits else None


def _choose(digits: str, home: Reading, abroad: Reading, country: str) -> str:
    # With few digits, a missing area code is likelier than a small country's number.
    needed = Fit.MOBILE if len(digits) < USUAL_LENGTH else Fit.LENGTH
    if not home.fit and abroad.fit < needed:
        raise ValueError(
            f"This is not a whole number in {country}, the account's default_country. Give it "
            "with its area code, or with + and its country code."
        )
    if not abroad.fit or home.digits == abroad.digits:
        return home.digits
    if not home.fit:
        return abroad.digits
    is_long = len(digits) >= USUAL_LENGTH
    if home.fit == Fit.LENGTH:
        return abroad.digits if is_long or abroad.fit > Fit.LENGTH else home.digits
    # Where lengths vary, as in Germany, nearly any digits are a landline that lacks its 0.
    if home.fit == Fit.LANDLINE and home.national != digits and is_long:
        if abroad.fit > Fit.LENGTH or abroad.calling_code == home.calling_code:
            return abroad.digits
    elif abroad.fit == Fit.LENGTH or (home.fit > abroad.fit and not is_long):
        return home.digits
    raise _ambiguous(home, abroad, country)


def _after_exit_code(digits: str, country: str | None) -> str:
    """Most countries dial 00. Some add digits to it, such as Australia's 0011."""
    usual = _international(digits[2:])
    local = _read(digits, country) if country else usual
    if country is None or local.digits == usual.digits or local.fit < Fit.LANDLINE:
        return usual.digits
    if usual.fit >= Fit.LANDLINE:
        raise _ambiguous(local, usual, country)
    return local.digits


def _may_be_international(written: Written, reading: Reading) -> bool:
    """Whether the punctuation of a number without a plus lets its start be a country code."""
    groups = re.findall("[0-9]+", written.text)
    if len(groups) == 1:
        return True
    for shape, countries in _NATIONAL_SHAPES.items():
        if shape.fullmatch(written.text):
            # Chile's "56 96123 4567" has such a shape too.
            is_foreign = groups[0] == reading.calling_code and reading.fit > Fit.LENGTH
            return is_foreign and all(
                _read(written.digits, each).fit < Fit.MOBILE for each in countries
            )
    if groups[0] == reading.calling_code:
        return True
    is_long = len(written.digits) >= USUAL_LENGTH and not written.text.startswith("(")
    # "1555 010 0001", but not "11 98765 4321".
    return is_long and (reading.fit > Fit.LENGTH or len(groups[0]) > 3)


def _is_short_mobile(written: Written) -> bool:
    """Whether a large country writes a mobile number so, as Spain does 687812345."""
    digits = written.digits
    return (
        written.text == digits
        and len(digits) < 10
        and any(_read(digits, each).fit == Fit.MOBILE for each in _SHORT_MOBILES)
    )


def _looks_national(reading: Reading) -> bool:
    """Of bare digits that are in no known range when they are read with a country code."""
    digits = reading.digits
    if digits.startswith("0"):
        return True
    if len(digits) >= USUAL_LENGTH or reading.calling_code == "1":  # No area code begins with 1.
        return False
    if len(digits) < 10 or digits.startswith(_OF_NO_COUNTRY):
        return len(digits) < 10
    return not reading.fit or any(_read(digits, each).fit > Fit.LENGTH for each in _WITHOUT_A_ZERO)


def _international(digits: str) -> Reading:
    """Drops a trunk prefix after the country code, where the rest is a number without it."""
    reading = _read("+" + digits, None)
    if reading.digits == digits or reading.fit > Fit.LENGTH:
        return reading
    if reading.fit and digits.removeprefix(reading.calling_code).startswith("0"):
        return reading
    return reading._replace(digits=digits)


def _read(text: str, country: str | None) -> Reading:
    try:
        number = phonenumbers.parse(text, country)
    except phonenumbers.NumberParseException:
        return Reading(text.lstrip("+"))
    digits = phonenumbers.format_number(number, PhoneNumberFormat.E164)[1:]
    kind, fit = phonenumbers.number_type(number), Fit.NONE
    if kind in _MOBILE_TYPES or _FORMER_MOBILE.fullmatch(digits):
        fit = Fit.MOBILE
    elif kind != PhoneNumberType.UNKNOWN:
        fit = Fit.LANDLINE
    elif _has_a_phones_length(number) and not _LACKS_AREA_CODE.fullmatch(digits):
        fit = Fit.LENGTH
    return Reading(digits, fit, str(number.country_code), number)


def _has_a_phones_length(number: phonenumbers.PhoneNumber) -> bool:
    """Service numbers have other lengths, which a number without its area code may match."""
    kind = PhoneNumberType.FIXED_LINE_OR_MOBILE
    verdict = phonenumbers.is_possible_number_for_type_with_reason(number, kind)
    return verdict == ValidationResult.IS_POSSIBLE


def _ambiguous(home: Reading, abroad: Reading, country: str) -> ValueError:
    return ValueError(
        f"This can be +{home.digits}, as dialled in {country}, or +{abroad.digits}. "
        "Give the one that you mean, with its +."
    )
