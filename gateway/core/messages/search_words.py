"""Cuts text into the words of the search index, alike for both databases.

A word holds no ASCII but letters and digits, so it can never be read as a query's syntax.
"""

import re
import unicodedata
from typing import NamedTuple

_LONGEST_WORD = 40
# Normalizing takes quadratic time on a run of accents, and makes up to 18 characters of one.
_NORMALIZED_AT_ONCE = re.compile(r".{1,100}\S{0,100}", re.DOTALL)
_LONGEST_FOLDED = 100_000
# Accents, Hebrew and Arabic vowel signs, Arabic stretching, and what is invisible inside a word.
_IGNORED = re.compile(
    "[\u0300-\u036f\u0591-\u05bd\u05bf-\u05c7\u0610-\u061a\u0640\u064b-\u065f\u0670"
    "\u00ad\u200c\u200d\ufe00-\ufe0f\U0001f3fb-\U0001f3ff]"
)
# Letters that people type for one another, and Arabic and Persian digits.
_ALIKE = str.maketrans(
    "ıøłđٱىیةک٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹",
    "ioldاييهك01234567890123456789",
)
# Scripts without spaces (Thai, Lao, Myanmar, Khmer, kana, Han), and Hangul with its glued endings.
_UNSPACED = (
    "\u0e01-\u0eff\u1000-\u109f\u1780-\u17d3\u3005\u3041-\u30fa\u30fc\u3400-\u9fff\uac00-\ud7a3"
    "\U00020000-\U0003ffff"
)
# `\w` leaves out the vowel signs of India's scripts.
_INDIC = "\u0900-\u0963\u0966-\u0dff"
_EMOJI = "\u2600-\u27bf\u2b50\U0001f000-\U0001faff"
_PIECE = re.compile(rf"([{_UNSPACED}]+)|((?:[^\W_{_UNSPACED}]|[{_INDIC}])+)|([{_EMOJI}])")
_ARABIC_ARTICLE = re.compile("(?:[وف]?[بك]?ال|[وف]?لل)(?=...)")


class Term(NamedTuple):
    word: str
    is_prefix: bool


def words_of(text: str) -> list[str]:
    """Unspaced text is indexed by each character and each pair of neighbours."""
    words: list[str] = []
    for run, word, emoji in _PIECE.findall(folded(text)):
        if run:
            words += [*run, *_pairs(run)]
        elif emoji or word.isascii():
            words.append(emoji or word[:_LONGEST_WORD])
        else:
            words += [word[:_LONGEST_WORD], _without_article(word)]
    return list(dict.fromkeys(words))


def terms_of(query: str) -> list[Term]:
    """A message matches when it has all of them."""
    terms: list[Term] = []
    for run, word, emoji in _PIECE.findall(folded(query)):
        if run:
            terms += [Term(pair, False) for pair in _pairs(run) or [run]]
        else:
            # One letter would begin a word in nearly every message.
            terms.append(Term(emoji or _without_article(word), len(word) > 1))
    return list(dict.fromkeys(terms))


def folded(text: str) -> str:
    """Without case and accents."""
    if text.isascii():
        return text.lower()
    pieces, length = [], 0
    for piece in _NORMALIZED_AT_ONCE.findall(text):
        bare = _IGNORED.sub("", unicodedata.normalize("NFKD", piece).casefold())
        pieces.append(unicodedata.normalize("NFC", bare).translate(_ALIKE))
        if (length := length + len(pieces[-1])) > _LONGEST_FOLDED:
            break
    return "".join(pieces)


def _pairs(run: str) -> list[str]:
    return [run[at : at + 2] for at in range(len(run) - 1)]


def _without_article(word: str) -> str:
    article = _ARABIC_ARTICLE.match(word)
    return word[article.end() if article else 0 :][:_LONGEST_WORD]
