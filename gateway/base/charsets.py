"""Python's codecs include slow ones that are no character sets, such as idna and punycode."""

import re
from encodings import normalize_encoding
from encodings.aliases import aliases

_REAL = re.compile(
    r"utf_(8|16|32)(_[bl]e)?|ascii|latin_1|iso8859_\d\d?|cp\d{3,4}|koi8_[rtu]|tis_620|gb(k|\d{4,5})"
    r"|big5(hkscs)?|euc_(jp|kr)|shift_jis|iso2022_(jp|kr)|mac_(roman|cyrillic|greek|turkish|latin2)"
)


def codec_for(charset: str) -> str | None:
    """The codec for a character set that someone else named. None if there is no such set."""
    name = normalize_encoding(charset[:50].lower())
    codec = aliases.get(name, name)
    return codec if _REAL.fullmatch(codec) else None
