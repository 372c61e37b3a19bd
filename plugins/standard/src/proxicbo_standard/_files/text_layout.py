"""Works out how a table of text was saved: its delimiter, header and decimal mark."""

import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from proxicbo_core import InputError

from .text_fields import COMMENT, DELIMITERS, NUMBER, WHITESPACE, Lines, filled_width, split
from .text_header import Header
from .text_names import ColumnNames

# How much of a file its layout is inferred from. Round figures.
_SAMPLE_LINES, _SAMPLE_BYTES = 1000, 200_000
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?(0|[1-9]\d*)(,\d+)?(e[-+]?\d+)?", re.IGNORECASE)
# No whole number is written as -0 or as 05.
_NO_TWO_NUMBERS = re.compile(r"-0,.*|.*,0\d.*")


@dataclass(frozen=True)
class Layout:
    """``start`` is the number of the first line of data. ``title`` precedes the header."""

    delimiter: str
    decimal: str
    title: list[str]
    header: list[str] | None
    start: int
    width: int


def find_layout(data: bytes, names: ColumnNames, whole: bool) -> Layout:
    sample = _first_lines(data)
    delimiter = _delimiter(sample, names)
    rows = [[] if COMMENT.match(line) else split(line, delimiter) for _, line in sample]
    titles, header, first = Header(sample, delimiter, names).find(rows, whole)
    body = [(sample[i][0], rows[i]) for i in range(first, len(rows)) if rows[i]]
    if header is not None:
        _check_width(header, body, delimiter)
    return Layout(
        delimiter=delimiter,
        decimal=_decimal_mark(body, usual="," if delimiter == ";" else "."),
        title=[COMMENT.sub("", line) for _, line in sample[:titles]],
        header=header,
        start=sample[first][0],
        width=max(len(header or ()), *(len(row) for _, row in body)),
    )


def _first_lines(data: bytes) -> Lines:
    """Lines that hold more than delimiters, each with its number from 1."""
    sample: Lines = []
    stream = io.BytesIO(data)
    for number, line in enumerate(stream, 1):
        if line.strip(b' \t\n,;|"'):
            sample.append((number, line.decode().rstrip("\n")))
        if len(sample) == _SAMPLE_LINES or (stream.tell() > _SAMPLE_BYTES and len(sample) > 20):
            break
    return sample


def _delimiter(sample: Lines, names: ColumnNames) -> str:
    plain = [line[:1000] for _, line in sample if not COMMENT.match(line)]
    for mark in DELIMITERS[:-1]:
        # A header of known names settles it, whatever is wrong with the numbers.
        header = Header(sample, mark, names)
        named = (
            sum(map(bool, map(names.is_known, header.fields(i)[:50])))
            for i in range(len(sample[:20]))
        )
        if sum(mark in line for line in plain[1:] or plain) > len(plain[1:]) / 2 and max(named) > 1:
            return mark
    # The later lines, so that a title or a bad first value has no say.
    later = plain[len(plain) // 2 if len(plain) > 4 else 0 :]
    best = max(DELIMITERS, key=lambda d: sum(_score(split(line, d)) for line in later))
    return "\t" if best == "," and _is_one_column(sample, plain, names) else best


def _is_one_column(sample: Lines, plain: list[str], names: ColumnNames) -> bool:
    """Whether lines such as 28,4 are one number each."""
    if any(line.count(",") > 1 for line in plain[-20:]):
        return False
    known = Header(sample, "\t", names).known()
    if names.one_column or (known is not None and len(split(sample[known[0]][1], ",")) == 1):
        return known is None or len(known[1]) == 1
    stripped = [line.strip() for line in plain]
    start = next((i for i, line in enumerate(stripped) if _WITH_DECIMAL_COMMA.fullmatch(line)), 0)
    numbers = stripped[start:]
    if not all(map(_WITH_DECIMAL_COMMA.fullmatch, numbers)):
        return False
    above = split(plain[start - 1], ",") if start else []
    if len(above) == 2:
        return False
    # The last line may merely have been cut short.
    whole = any("," not in line for line in numbers[:-1])
    # Under a title of one word, a first column that rises evenly is a column indeed.
    firsts = [float(line.partition(",")[0]) for line in numbers]
    even = len({b - a for a, b in itertools.pairwise(firsts)}) == 1 and firsts[1] > firsts[0]
    one_name = len(above) == 1 and len(split(above[0], WHITESPACE)) == 1 and not even
    return whole or one_name or any(map(_NO_TWO_NUMBERS.fullmatch, numbers))


def _score(fields: list[str]) -> int:
    """How well a delimiter has split a line. Under a wrong one, numbers run together."""
    numbers = sum(bool(NUMBER.fullmatch(f)) and f.count(",") < 2 for f in fields)
    return (
        2 * numbers
        + (numbers > 0 and len(fields) > 1)
        - any(re.search(r"\d[\s;|]+\d", field) is not None for field in fields)
    )


def _check_width(header: list[str], body: list[tuple[int, list[str]]], delimiter: str) -> None:
    for number, row in body:
        if filled_width(row) > len(header):
            hint = ""
            if delimiter == ",":
                hint = " A comma cannot both part columns and stand in numbers."
            raise InputError(
                f"Line {number} has {filled_width(row)} fields, but the header names "
                f"{len(header)}.{hint} Correct the line or the header."
            )


def _decimal_mark(body: list[tuple[int, list[str]]], usual: str) -> str:
    """The mark in the numbers. If it is not the ``usual`` one, it might group thousands."""
    numbers = [(line, field) for line, row in body for field in row if NUMBER.fullmatch(field)]
    marked = {mark: [entry for entry in numbers if mark in entry[1]] for mark in ".,"}
    mark = max(".,", key=lambda mark: len(marked[mark]))
    grouped = marked[mark] and all(_GROUPED.fullmatch(field) for _, field in marked[mark])
    if grouped and (mark != usual or any(map(_mixes_sizes, _columns(body)))):
        line, field = marked[mark][0]
        raise InputError(
            f"On line {line}, {field} is ambiguous: {mark!r} could be a decimal mark or could "
            "group thousands. Save the file with commas between columns, a decimal point and no "
            "thousands separator."
        )
    return mark


def _columns(body: list[tuple[int, list[str]]]) -> Iterator[tuple[str, ...]]:
    return itertools.zip_longest(*(row for _, row in body), fillvalue="")


def _mixes_sizes(column: tuple[str, ...]) -> bool:
    """Whether it reads as 688 and 1.550 do: hundreds without a mark, and less with one."""
    marked = [abs(float(field.replace(",", "."))) for field in column if _GROUPED.fullmatch(field)]
    bare = [int(field) for field in column if re.fullmatch(r"\d{3}", field)]
    return bool(marked and bare) and max(bare) > max(marked)
