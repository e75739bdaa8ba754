import pytest

from gateway.base import clock
from gateway.base.charsets import codec_for
from gateway.base.errors import Invalid
from gateway.base.times import last_moment, moment


@pytest.mark.parametrize(
    "typed",
    [
        *("1707010100000", "1707010100", "1707010100.0", "20240204T012820Z"),
        *("2024-02-04 01:28:20", "2024-02-04t01:28:20,000z", "2024-02-03 22:28:20 -0300"),
    ],
)
def test_a_time_is_read_rightly(typed):
    assert moment(typed, "since") == last_moment(typed, "until") == 1_707_010_100_000


@pytest.mark.parametrize(
    "typed",
    [
        *("2026052514", "202605251430", "20260525143000", "1707010100000000", "46167", ""),
        *("2026-05-25-03:00", "2026-05-25+03:00", "2026-05-25T14.5", "2026-05-25T14:30.5"),
        *("05/06/2026", "2026-02-30", "2026-05-25T14:30+05:75", "2026-W22"),
    ],
)
def test_or_refused(typed):
    with pytest.raises(Invalid):
        moment(typed, "since")


def test_a_day_ends_a_span_at_its_end():
    assert clock.iso(last_moment("2026-05-25", "until")) == "2026-05-25T23:59:59.999Z"


def test_only_real_character_sets_are_taken():
    real = ["UTF-8", '"ISO-8859-1"', "windows-1252", "Shift_JIS", "GB2312", "big5", "KOI8-R"]
    assert all(b"a".decode(codec_for(each)) == "a" for each in real)
    others = ["idna", "punycode", "unicode_escape", "utf-7", "rot13", "zlib", "", "\0"]
    assert not any(map(codec_for, others))
