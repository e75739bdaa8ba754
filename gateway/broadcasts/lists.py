"""Reads a list of recipients as people save or paste it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from gateway.base.errors import Invalid
from gateway.broadcasts.patterns import variable_key
from gateway.broadcasts.schemas import MOST_RECIPIENTS, Recipient
from gateway.model.written_numbers import read_written

# Of two that fit equally well, the first is taken: a comma is the likeliest to be part of a cell.
_SEPARATORS = "\t;|,"
_SAMPLE_ROWS, _MOST_COLUMNS = 200, 200
_NAMED_SEPARATOR = re.compile(r'"?sep=([\t;|,])"?\r?\n', re.IGNORECASE)
# A number that has lost its digits still shows which column holds the numbers.
_RECIPIENT = re.compile(
    r"\+?\d[.,]\d+e\+?\d\d|[\w.]+@(s\.whatsapp\.net|c\.us|lid|bsuid|instagram)", re.I
)
_DATE_OR_AMOUNT = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4}|\d{1,9}[.,]\d\d")
# How the header of a column of numbers often begins, without case and accents.
_USUAL_HEADER = re.compile(r"phone|tel|cel|mobil|movil|whats|fone|handy|number|numero|nummer")

_Row = tuple[int, list[str]]


class WhichColumn(Invalid):
    """Several columns could hold the numbers. `choices` has their names, by letter."""

    def __init__(self, choices: dict[str, str]) -> None:
        advice = f"Which column holds the phone numbers: {' or '.join(choices.values())}?"
        super().__init__(*Invalid.field("column", advice).details)
        self.choices = choices


class Sheet:
    """Blocks. `column` is a header or a letter, for the numbers. Raises Invalid."""

    def __init__(self, text: str, column: str | None = None) -> None:
        named = _NAMED_SEPARATOR.match(text)
        self._text = text[named.end() :] if named else text
        self._separator = named[1] if named else max(_SEPARATORS, key=self._fit)
        sample = list(islice(self._rows(self._separator), _SAMPLE_ROWS))
        cells = [each for each in sample[0][1] if each] if len(sample) == 1 else []
        # Numbers that were pasted on one line.
        self._one_line = cells if len(cells) > 1 and all(map(_is_number, cells)) else []
        candidates = [0] if self._one_line else _number_columns(sample)
        self._header_row, header = _header(sample, candidates)
        width = min(max(len(row) for _, row in sample), _MOST_COLUMNS)
        header += [""] * (width - len(header))
        self.headers = [header[at] or _letter(at) for at in range(width)]
        if not column and len(candidates) > 1:
            raise WhichColumn({_letter(at): self.headers[at] for at in candidates})
        self._column = self._place_of(column, "column") if column else candidates[0]

    def recipients(self, variables: Iterable[str]) -> list[Recipient]:
        """Each has its row's number in the spreadsheet, and its values for these variables."""
        places = {name: self._place_of(name, "body") for name in variables}
        rows: Iterable[_Row] = self._rows(self._separator)
        if self._one_line:
            rows = ((at, [cell]) for at, cell in enumerate(self._one_line, 1))
        found = [
            Recipient(
                to=_cell(cells, self._column),
                variables={name: _cell(cells, at) for name, at in places.items()} or None,
                row=number,
            )
            for number, cells in islice(
                (r for r in rows if r[0] > self._header_row), MOST_RECIPIENTS + 1
            )
        ]
        if len(found) > MOST_RECIPIENTS:
            raise Invalid.field("list", f"A list may have {MOST_RECIPIENTS:,} rows. Split it.")
        return found

    def _place_of(self, name: str, field: str) -> int:
        keys = [variable_key(each) for each in self.headers]
        letters = [_letter(at).lower() for at in range(len(keys))]
        for names, wanted in (
            (self.headers, name),
            (keys, variable_key(name)),
            (letters, name.lower()),
        ):
            if names.count(wanted) > 1:
                raise Invalid.field(field, f"Several columns are named {name}. Rename one.")
            if wanted in names:
                return names.index(wanted)
        shown = ", ".join(each[:40] for each in self.headers[:20])
        raise Invalid.field(field, f"The list has no column named {name}. It has: {shown}.")

    def _rows(self, separator: str) -> Iterator[_Row]:
        """Those that are not empty."""
        lines, number = io.StringIO(self._text, newline=""), 0
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for number, row in enumerate(reader, 1):
                if any(cells := [each.strip() for each in row]):
                    yield number, cells
        except csv.Error:
            advice = (
                f"Row {number + 1} has a quotation mark that does not enclose its cell. Fix it."
            )
            raise Invalid.field("list", advice) from None

    def _fit(self, separator: str) -> tuple[int, int]:
        """How many rows have a number, and how many have the usual amount of cells."""
        sample: list[_Row] = []
        with suppress(Invalid):
            sample.extend(islice(self._rows(separator), _SAMPLE_ROWS))
        widths = Counter(len(cells) for _, cells in sample if len(cells) > 1)
        numbered = sum(any(map(_is_number, cells[:_MOST_COLUMNS])) for _, cells in sample)
        return numbered, max(widths.values(), default=0)


def _number_columns(sample: list[_Row]) -> list[int]:
    """Those in which most cells are numbers, leaving out the rows above the first number."""
    hits = [
        [at for at, cell in enumerate(cells[:_MOST_COLUMNS]) if _is_number(cell)]
        for _, cells in sample
    ]
    amounts = Counter(at for row in hits for at in row)
    if not amounts:
        raise Invalid.field("list", "No phone numbers were found. Give one in each row.")
    data = sample[next(place for place, row in enumerate(hits) if row) :]
    most = max(amounts.values())
    return [
        at
        for at, amount in sorted(amounts.items())
        if amount == most or amount * 2 > sum(bool(_cell(cells, at)) for _, cells in data)
    ]


def _header(sample: list[_Row], columns: list[int]) -> _Row:
    """The fullest row above the numbers that has words in their place. A title has fewer cells.

    A usual name for the numbers counts for more, since a title may be as wide as the header.
    """
    best: _Row = (0, [])
    best_rank = (False, 0)
    for number, cells in sample:
        labels = [_cell(cells, at) for at in columns]
        if any(map(_is_number, labels)):
            break
        has_words = all(len(re.findall(r"\d", each)) <= 2 and not each.isdigit() for each in labels)
        names = [variable_key(each[:100]) for each in labels if len(re.findall(r"\d", each)) <= 3]
        is_usual = any(map(_USUAL_HEADER.match, names))
        filled = sum(map(bool, cells))
        rank = (is_usual and filled > 1, filled)
        # In a single column nothing tells a title from the header, so the lower one is taken.
        if (has_words or is_usual) and (rank > best_rank or rank == best_rank == (False, 1)):
            best, best_rank = (number, list(cells)), rank
    return best


def _is_number(cell: str) -> bool:
    if len(cell) > 100 or _DATE_OR_AMOUNT.fullmatch(cell):
        return False
    try:
        return bool(_RECIPIENT.fullmatch(cell)) or 8 <= len(read_written(cell).digits) <= 17
    except ValueError:
        return False


def _cell(cells: list[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def _letter(place: int) -> str:
    """As a spreadsheet names its columns."""
    return (_letter(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)
