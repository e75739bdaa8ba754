import re
import subprocess
import sys

import phonenumbers
import pytest
from phonenumbers import PhoneNumberFormat, PhoneNumberType

from gateway.model.phone_numbers import parse_country, parse_phone_number

READ = {
    None: {
        "49171234567": ["49171234567.0", "49171234567,00", "49,171,234,567", "49.171.234.567,00"],
        "376312345": ["376312345"],
        "491711234567": ["+49 (0171) 1234567", "+49 171/1234567", "0049 (0)171 1234567"],
        "15550100001": [
            *("+1.555.010.0001", "1 (555) 010-0001", "1-555-010-0001", "1555 010 0001"),
            *("15550100001", "TEL:+1-555-010-0001", "(+1) 555 010 0001", "+1/555/010/0001"),
        ],
        "447911123456": ["+44 07911 123456", "(44) 7911 123456", "0044 07911123456"],
        "447700900123": ["+44 07700 900123"],
        "971501234567": [
            *("971501234567+", "971 50 123 4567+", "4567 123 50 971+"),
            *("+971 050 123 4567", "whatsapp:+971501234567", "'+971501234567", '="+971501234567"'),
            *("https://wa.me/971501234567?text=Hi%205", "wa.me/+971501234567/", "9715 0123 4567"),
            "https://api.whatsapp.com/send?text=1&phone=%2B971501234567&app_absent=0",
            *("9.71501234567E+11", "\uff0b971501234567", "+971501234567.0", "971 501 234 567"),
        ],
        "390612345678": ["+39 06 1234 5678", "+39 (0)6 1234 5678"],
        "393123456789": ["+39 (0)312 345 6789"],
        "4917123456": ["+49 17123456.0", "+49.17123456.0", "+49 17123456,00"],
        "33612345600": ["+33 6.12.34.56.00", "+33 612 3456.00"],
        "56961234567": ["56 96123 4567"],
        "99366123456": ["+993 8 66 123456"],
        "2250708091011": ["+225 07 08 09 10 11"],
        "22507080910": ["+225 07 08 09 10", "22507080910"],
        "5491123456789": ["+54 9 11 2345-6789", "+54 011 15 2345-6789", "+54 11 15 2345 6789"],
        "5215512345678": ["+52 1 55 1234 5678", "5215512345678"],
        "551187654321": ["+55 11 8765-4321", "55 11 8765-4321"],
        "79161234567": ["+7 8 916 123 45 67"],
        "6591234567": ["6591234567", "65 9123 4567"],
        "4155552671": ["+4155552671"],
        "9991234567": ["+999 123 4567", "9991234567"],
    },
    "BR": {
        "5511987654321": ["(11) 98765-4321", "11987654321", "0 21 11 98765 4321", "5511987654321"],
        "5551987654321": ["(51) 98765-4321", "51 98765-4321"],
        "5555991234567": ["(55) 99123-4567", "55991234567"],
        "551187654321": ["551187654321", "(11) 8765-4321"],
        "971501234567": ["971501234567", "00971501234567", "0021 971501234567"],
        "15550100001": ["15550100001", "+1 555 010 0001"],
        "14155552671": ["14155552671"],
    },
    "IN": {"919876500102": ["98765 00102", "09876500102", "9876500102.0", "919876500102"]},
    "CN": {"8613123456789": ["131 2345 6789"]},
    "CO": {"573212345678": ["(321) 234-5678"]},
    "ID": {"6281234567890": ["0812-3456-7890", "62 812 3456 7890"]},
    "US": {
        "14155552671": ["(415) 555-2671", "4155552671", "1 415 555 2671"],
        "16465552671": ["6465552671"],
        "15016221234": ["501 622-1234"],
        "15550100001": ["(555) 010-0001", "5550100001"],
        "447911123456": ["011 44 7911 123456", "447911123456", "00447911123456"],
    },
    "DE": {
        "491711234567": ["0171 1234567", "0171/1234567", "1711234567", "491711234567"],
        "49171234567": ["49171234567.0"],
        "971501234567": ["971501234567"],
        "5215512345678": ["5215512345678"],
    },
    "AR": {"5491123456789": ["011 15 2345-6789", "11 15 2345 6789", "5491123456789"]},
    "MX": {"525512345678": ["55 1234 5678"], "5215512345678": ["5215512345678"]},
    "AU": {"447911123456": ["0011 44 7911 123456"]},
    "IT": {"390612345678": ["06 1234 5678"], "393123456789": ["312 345 6789"]},
    "RU": {"79161234567": ["8 (916) 123-45-67"]},
}


@pytest.mark.parametrize("country", READ)
def test_numbers_as_people_write_them(country):
    right = {typed: number for number, ways in READ[country].items() for typed in ways}
    assert {typed: parse_phone_number(typed, country) for typed in right} == right


@pytest.mark.parametrize(
    ("typed", "country", "advice"),
    [
        *(
            (national, None, "country code.*default_country")
            for national in (
                *("(415) 555-2671", "4155552671", "646-555-2671", "971.555.0100", "98765 00102"),
                *("(11) 98765-4321", "11 98765 4321", "(51) 98765-4321", "0812-3456-7890"),
                *("011 44 7911 123456", "131 2345 6789", "31 98765 4321", "501 622-1234"),
            )
        ),
        ("9.71501E+11", None, "scientific notation"),
        ("4,91712E+10", "DE", "scientific notation"),
        ("49171234567.5", None, "fraction"),
        ("+1 415 555 2671 x12", None, "extension"),
        ("tel:+14155552671;ext=12", None, "extension"),
        ("+6591234567, +6591234568", None, "more than one"),
        ("+3546111234 +3546111", None, "more than one"),
        ("6111234 / 6111235", None, "more than one"),
        ("+971 50 123 4567/68", None, "more than one"),
        ("https://wa.me/message/ABCDEF123456789", None, "Give a phone number"),
        ("555-2671", "US", "area code"),
        *((local, "BR", "area code") for local in ("98765-4303", "987654303", "8765-4303")),
        ("15 2345-6789", "AR", "area code"),
        *((short, None, "country code") for short in ("612345678", "687812345", "8991234567")),
        *((empty, "BR", "whole number") for empty in ("", "-", "(  )     -", "...", "+", "0")),
        ("6591234567", "IN", r"\+916591234567.*\+6591234567"),
        ("(415) 555-2671", "BR", r"\+554155552671.*\+14155552671"),
        ("415-555-2671", "DE", r"\+494155552671.*\+14155552671"),
        ("(917) 555-2671", "IN", r"\+919175552671.*\+19175552671"),
        ("297 560 1234", "US", r"\+12975601234.*\+2975601234"),
        ("354 611 1234", "DE", r"\+493546111234.*\+3546111234"),
        ("51987654321", "BR", r"\+5551987654321.*\+51987654321"),
        ("15123456789", "DE", r"\+4915123456789.*\+15123456789"),
    ],
)
def test_what_would_be_a_guess_is_refused(typed, country, advice):
    with pytest.raises(ValueError, match=advice):
        parse_phone_number(typed, country)


def test_no_mobile_number_of_any_country_is_misread():
    misread = []
    for country in sorted(phonenumbers.SUPPORTED_REGIONS):
        number = phonenumbers.example_number_for_type(country, PhoneNumberType.MOBILE)
        if number is None:
            continue
        full = phonenumbers.format_number(number, PhoneNumberFormat.E164)[1:]
        spaced = phonenumbers.format_number(number, PhoneNumberFormat.INTERNATIONAL)
        for typed in (full, spaced, spaced[1:], "00" + full):
            misread += [] if _attempt(typed, None) == full or _is_national(typed) else [typed]
        national = phonenumbers.format_number(number, PhoneNumberFormat.NATIONAL)
        for typed, home in [(national, country), *((full, each) for each in (country, "DE", "BR"))]:
            read = _attempt(typed, home)
            misread += [] if read == full or f"+{full}" in read else [(typed, home, read)]
    assert misread == []


def _attempt(typed, country):
    try:
        return parse_phone_number(typed, country)
    except ValueError as error:
        return str(error)


def _is_national(typed):
    """As North America, Spain or Poland writes a number."""
    if re.fullmatch(r"[56]\d{8}", typed):
        return True
    return [len(group) for group in typed.replace("-", " ").split()] == [3, 3, 4]


def test_countries():
    assert [parse_country(each) for each in ("BR", " in", "uk")] == ["BR", "IN", "GB"]
    with pytest.raises(ValueError, match="two-letter code"):
        parse_country("55")


def test_a_plain_number_loads_no_numbering_plan():
    program = (
        "import sys; from gateway.model.phone_numbers import parse_phone_number as parse;"
        "parse('971501234567'); parse('+1 555 010 0001'); sys.exit('phonenumbers' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_a_national_number_before_a_plus_is_not_turned_into_a_foreign_one():
    with pytest.raises(ValueError, match="its \\+ first"):
        parse_phone_number("050 123 4567+", "AE")  # Backwards, it is a number in Denmark.


def test_only_a_link_may_be_long():
    assert parse_phone_number("wa.me/971501234567?text=" + "a" * 1500) == "971501234567"
    assert parse_phone_number("+971 50 123 4567".ljust(255)) == "971501234567"
    with pytest.raises(ValueError, match="Give a phone number"):
        parse_phone_number("+971" + "-" * 100 + "501234567")
