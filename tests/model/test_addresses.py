import re
from contextlib import suppress

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from gateway.model.addresses import parse_recipient, phone_number_of
from gateway.model.phone_numbers import parse_phone_number


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("+55 (11) 91234-5678", "5511912345678@s.whatsapp.net"),
        ("0049 151 2345 6789", "4915123456789@s.whatsapp.net"),
        ("+44 (0) 7700 900123", "447700900123@s.whatsapp.net"),
        ("\u202a+1\u00a0555\u2011010.0001\u202c\n", "15550100001@s.whatsapp.net"),
        ("+٩٧١٥٠١٢٣٤٥٦٧", "971501234567@s.whatsapp.net"),
        ("wa.me/15550100001?text=ana@example.com", "15550100001@s.whatsapp.net"),
        ("15550100001@c.us", "15550100001@s.whatsapp.net"),
        ("15550100001.0:12@s.whatsapp.net", "15550100001@s.whatsapp.net"),
        ("100000000000001:3@lid", "100000000000001@lid"),
        ("15550100001-1600000000@g.us", "15550100001-1600000000@g.us"),
        ("US.13491208655302741918", "US.13491208655302741918@bsuid"),
    ],
)
def test_recipients_as_people_type_them(typed, expected):
    assert parse_recipient(typed) == expected


@pytest.mark.parametrize(
    "typed",
    ["", "12345", "07700 900123", "1" * 16, "1.55501E+10", "status@broadcast", "a@example.com"],
)
def test_what_is_no_recipient(typed):
    with pytest.raises(ValueError, match=r"Give|Use"):
        parse_recipient(typed)


def test_a_privacy_id_is_not_a_number():
    assert phone_number_of("100000000000001@lid") is None


@given(st.text() | st.from_regex(r"\+?[0-9.: -]{0,20}(@(lid|g\.us|c\.us|s\.whatsapp\.net))?"))
def test_any_text_is_refused_or_gives_a_stable_id(typed):
    with suppress(ValueError):
        parsed = parse_recipient(typed)
        assert parse_recipient(parsed + " ") == parsed


@given(st.from_regex(r"[1-9][0-9]{6,14}", fullmatch=True), st.randoms())
def test_punctuation_never_changes_a_number(digits, random):
    typed = "+" + "".join(digit + random.choice(["", " ", "-", "."]) for digit in digits)
    assume(not re.search(r"[0-9]{7}\.[0-9]+$", typed))  # That is a spreadsheet's decimal point.
    assert parse_phone_number(typed) == parse_phone_number("+" + digits)
