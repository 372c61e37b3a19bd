"""Finds a table's header among the titles above its data."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

from proxicbo_core import InputError

from .text_fields import (
    COMMENT,
    DELIMITERS,
    NUMBER,
    WHITESPACE,
    Lines,
    filled_width,
    is_data,
    split,
)
from .text_names import ColumnNames

_WHOLE = re.compile(r"[-+]?\d+")
_WHOLE_IN_ANOTHER_STYLE = re.compile(r"[-+]?\d+[.,]0+|True|False")
_NO_VALUE = re.compile(r"(?i:n/?a|null|none)|[A-Z][A-Z/0]+[!?]|[<>~≤≥]=? ?[-+.,\d]+")
# A first value this many times the others' mean spacing beyond their range is not one of them.
# A round figure.
_OUTLYING = 20


@dataclass(frozen=True)
class Header:
    """Looks for the header in the first lines of a file, if ``delimiter`` parts its data."""

    sample: Lines
    delimiter: str
    names: ColumnNames

    def fields(self, place: int, delimiter: str | None = None) -> list[str]:
        delimiter = delimiter or self.delimiter
        fields = split(COMMENT.sub("", self.sample[place][1]), delimiter)
        if delimiter != WHITESPACE:
            return fields
        joined: list[str] = []
        for field in fields:
            is_unit = field[:1] in "([/" or self.names.is_unit(field.strip(")]"))
            if joined and is_unit and self.names.is_known(joined[-1] + " " + field.strip("/")):
                joined[-1] += f" {field}"
            else:
                joined.append(field)
        return joined

    def known(self) -> tuple[int, list[str]] | None:
        """The place and fields of the first line that names known columns and has data under it."""
        for place in range(min(len(self.sample), 200)):
            fields = self.fields(place)
            if is_data(fields):
                continue
            below = [
                split(text, self.delimiter)
                for _, text in self.sample[place + 1 : place + 21]
                if not COMMENT.match(text)
            ]
            if below and self._is_units(below[0]):
                below = below[1:]
            if not (below and is_data(below[0])):
                continue
            width = filled_width(below[0])
            # One known word over wider data is a title.
            if self._count_known(fields) >= (1 if len(fields) >= width else max(2, len(fields))):
                return place, fields
            for other in DELIMITERS:
                fields = self.fields(place, other)
                if len(fields) == width and 2 * self._count_known(fields) > width:
                    return place, fields
        return None

    def find(self, rows: list[list[str]], whole: bool) -> tuple[int, list[str] | None, int]:
        """Where the titles end, the header if there is one, and where the data begin."""
        at, header = self.known() or (-1, None)
        data = [i for i, row in enumerate(rows) if (is_data(row) or _is_gap(row)) and i > at]
        if not data:
            raise InputError("The file has no lines of plain numbers, so it is not a table.")
        if header is not None:
            return at, self._with_units(header, at + 1, data[0]), data[0]
        # A title may hold a number; a line of data has the usual width, or only numbers.
        usual = Counter(filled_width(rows[i]) for i in data).most_common(1)[0][0]
        first = next(i for i in data if _is_plain(rows[i]) or filled_width(rows[i]) == usual)
        later = [i for i in data if i > first]
        named = first and filled_width(self.fields(first - 1)) == usual
        doubted = None if named else self.sample[first][0]
        if (
            later
            and not whole
            and _numbers_the_columns(rows[first], [rows[i] for i in later], doubted)
        ):
            return first, None if rows[first][0] else [""] * len(rows[first]), later[0]
        for place in reversed(range(first)):
            # What lies between a header and the numbers is bad data, to be reported, not skipped.
            fields = self.fields(place)
            if len(fields) == usual == self._count_known(fields):
                return place, fields, place + 1
        if named:
            return first - 1, self.fields(first - 1), first
        counted = [rows[i][0] for i in data if i >= first] == [
            str(n + 1) for n in range(len(later) + 1)
        ]
        if (
            first
            and later
            and counted
            and filled_width(self.fields(first - 1)) == usual - 1 > 0
            and '"' in self.sample[first][1]
        ):
            # R gives no name to the column of its rows' names.
            return first - 1, ["", *self.fields(first - 1)], first
        return first, None, first

    def _count_known(self, fields: list[str]) -> int:
        return sum(bool(self.names.is_known(field)) for field in fields)

    def _is_units(self, fields: list[str]) -> bool:
        words = [field.strip("()[] ").casefold() for field in fields]
        timed = any(self.names.is_unit(word) or word in ("tick", "ticks") for word in words)
        return (timed and not is_data(fields)) or all(set(word) <= set("-=") for word in words)

    def _with_units(self, header: list[str], place: int, first: int) -> list[str]:
        units = self.fields(place) if place < first else []
        if not units or not self._is_units(units):
            return header
        units = [unit if self.names.is_unit(unit.strip("()[] ")) else "" for unit in units]
        if len(units) != len(header) and any(units):
            raise InputError(
                "The line of units does not match the header. Write them as time (ps)."
            )
        pairs = itertools.zip_longest(header, units[: len(header)], fillvalue="")
        return [f"{name} {unit}" if unit else name for name, unit in pairs]


def _is_gap(fields: list[str]) -> bool:
    """Whether a line is a word for a missing value, which must not pass for a name."""
    return len(fields) == 1 and _NO_VALUE.fullmatch(fields[0]) is not None


def _is_plain(fields: list[str]) -> bool:
    return all(NUMBER.fullmatch(field) for field in fields if field)


def _numbers_the_columns(first: list[str], rest: list[list[str]], line: int | None) -> bool:
    """Whether the first line is the 0, 1, 2 that pandas writes over columns without names.

    ``line`` is its number, if a doubt about that is to be refused.
    """
    indexed = not first[0]
    labels = first[indexed : filled_width(first)]
    if labels != [str(number) for number in range(len(labels))]:
        return False
    if indexed:
        numbers = [row[0] for row in rest]
        return all(map(_WHOLE.fullmatch, numbers)) and len(set(numbers)) == len(numbers)
    columns = [[row[k] for row in rest if k < len(row) and row[k]] for k in range(len(labels))]
    bare = [any(map(_WHOLE.fullmatch, column)) for column in columns]
    for label, column, has_bare in zip(labels, columns, bare, strict=True):
        if not has_bare and any(map(_WHOLE_IN_ANOTHER_STYLE.fullmatch, column)):
            return True
        if len(labels) > 2 and _is_outlier(float(label), column):
            return True
    if line and (len(labels) > 2 or (not any(bare) and len(labels) == 1)):
        raise InputError(
            f"Line {line}, {','.join(labels[:4])}{',...' * (len(labels) > 4)}, could be data, or "
            "the header that pandas gives to unnamed columns. Remove it; or, if it is data, put a "
            "line of names above it. For an array, FILE:all says so too."
        )
    return False


def _is_outlier(value: float, column: list[str]) -> bool:
    try:
        others = [float(field.replace(",", ".")) for field in column]
        low, high = min(others), max(others)
    except ValueError:
        return False
    return high > low and max(low - value, value - high) > _OUTLYING * max(
        1, (high - low) / len(others)
    )
