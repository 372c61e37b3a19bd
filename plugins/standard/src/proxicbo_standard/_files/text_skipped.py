"""Refuses or names the lines of a table that are not read as data, but might be."""

import re
import warnings
from collections.abc import Iterator

from proxicbo_core import InputError

from .text_fields import COMMENT, split
from .text_layout import Layout
from .text_names import ColumnNames

# A number with something around it, or what programs and people write in place of one.
_LIKE_A_VALUE = re.compile(
    r"[^\w\s]{0,2}\d.*|\w* ?[-+]?\d+[.,]\d+|#[^\sa-z#]+|#{2,20}|[-?.*\N{EN DASH}\N{EM DASH}]{1,3}"
    r"|(?i:n[./]?a[.n]?|null|none|missing|err(or)?)|[A-Z][A-Z/0]+[!?]"
)
# A spreadsheet's error in any language, such as #NV, with more lines after it; or the empty cell
# that a writer of CSV quotes where it is alone on its line.
_NO_VALUE = re.compile(rb'(?m)^(?:[^#\n]*#[^\sa-z\d,;|=*-]+(?=[,;|\t]|\n\s*[^\s#])|""$)')
_EMPTY = re.compile(rb'(?m)^[ \t,;|"]*$')


def check_skipped(
    name: str, above: list[bytes], body: bytes, layout: Layout, names: ColumnNames, ordered: bool
) -> None:
    """``ordered`` is whether a row's place matters, so that an empty line does too."""
    lines = [line.decode() for line in above]
    missing = [layout.start - 1] if lines[-1:] == ['""'] else []
    if b"#" in body or b'""' in body:
        missing += _numbers(_NO_VALUE, body, layout.start)
    if missing:
        raise InputError(
            f"A value is missing on line {missing[0]}. Correct or remove it. A comment begins "
            "with # and a space."
        )
    doubts = {
        "is read as a title or header, but could be data": [
            *_like_data(lines, body, layout, names)
        ],
        "is empty, and is left out": _gaps(lines, body, layout) if ordered else [],
    }
    for doubt, numbers in doubts.items():
        if numbers:
            more = ""
            if len(numbers) > 1:
                more = f" So are {len(numbers) - 1:,} more, up to line {numbers[-1]}."
            warnings.warn(
                f"{name}: line {numbers[0]} {doubt}.{more} If it stands for a value, correct it, "
                "or the numbers after it are out of place.",
                stacklevel=2,
            )


def _like_data(above: list[str], body: bytes, layout: Layout, names: ColumnNames) -> Iterator[int]:
    named = any(map(names.is_known, layout.header or ()))
    for number, line in enumerate(above, 1):
        cells = split(line, layout.delimiter)
        like = [_LIKE_A_VALUE.fullmatch(cell) for cell in cells if cell]
        # In a line of units, a dash stands for none.
        if not like or _is_pandas_header(cells, body) or (len(cells) > 1 and {*cells} == {"-"}):
            continue
        if number == len(above) and not named:
            # Of two lines of words over one column, the second may be a word for a bad value.
            words = [text for text in above[-2:] if text.strip() and not COMMENT.match(text)]
            alone = len(words) == 2 or _LIKE_A_VALUE.fullmatch(line.strip())
            if like[0] or (layout.width == 1 and alone):
                yield number
        elif all(like) and len(cells) == layout.width and not any(map(names.is_known, cells)):
            yield number


def _is_pandas_header(cells: list[str], body: bytes) -> bool:
    """Over one or two columns, 0 or 0,1 is a header for sure only if the data spell 0 otherwise."""
    labels = cells[not cells[0] :]
    sure = len(cells) > 2 or not cells[0] or re.search(rb"(?<![\d.])0[.,]0+\b|True|False", body)
    return bool(sure) and labels == [str(number) for number in range(len(labels))]


def _gaps(above: list[str], body: bytes, layout: Layout) -> list[int]:
    body = body.rstrip(b" \t\n") if layout.width > 1 else body.rstrip(b" \t\n,;|")
    gaps = _numbers(_EMPTY, body, layout.start)
    between = range(layout.start + 1, layout.start + body.count(b"\n") + 1, 2)
    if len(gaps) > 1 and gaps == list(between):
        # Line ends that were converted twice leave an empty line after every other.
        return []
    first = len(above)
    while first and not above[first - 1].strip(' \t,;|"'):
        first -= 1
    if first and COMMENT.match(above[first - 1]):
        return gaps
    # In a wider table, an empty row has its delimiters.
    leading = [n + 1 for n in range(first, len(above)) if layout.width == 1 or above[n].strip(" ")]
    return leading + gaps


def _numbers(pattern: re.Pattern[bytes], body: bytes, number: int) -> list[int]:
    """The numbers of the lines that match, if the first has ``number``."""
    numbers, place = [], 0
    for match in pattern.finditer(body):
        number, place = number + body.count(b"\n", place, match.start()), match.start()
        numbers.append(number)
    return numbers
