"""CSV, TSV and other tables of text."""

import functools
import io
import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from proxicbo_core import InputError
from proxicbo_core.kit import Array

from .limits import check_bytes, damaged, parsing
from .text_fields import WHITESPACE, split
from .text_layout import Layout, find_layout
from .text_names import ColumnNames
from .text_skipped import check_skipped
from .variables import Kind, Variable

_SETTING = re.compile(r"\W*([^\W\d][^=:,;\t]*?)\s*[=:,;\t]\s*(\w[^;\t]*?)[\s,;\"]*")


_FOOTER = re.compile(r"\s*(total|sum|summe|mean|average)s?\W*", re.IGNORECASE)
# A wider table is taken for data saved on one line. A round figure.
_MOST_COLUMNS = 1000
# Bytes that are no UTF-8 are Latin-1: only the micro sign matters, on which Western pages agree.
_RESPELLED = {0xDC00 + byte: chr(byte) for byte in range(0x80, 0x100)} | str.maketrans(
    {
        "\r": "\n",
        "\udca0": " ",
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{MINUS SIGN}": "-",
        "\N{ZERO WIDTH SPACE}": "",
        "\N{ZERO WIDTH NO-BREAK SPACE}": "",
    }
)


def list_variables(path: Path, names: ColumnNames) -> list[Variable]:
    """The columns, and the settings above them."""
    body = Body.of(path, names)
    if body.layout.width > _MOST_COLUMNS:
        raise InputError(f"Line {body.layout.start} is very long. Save one entry a line.")
    return body.columns() + body.settings()


@dataclass
class Body:
    """The lines of data. ``nan`` is whether a field may say that it is NaN."""

    data: bytes
    layout: Layout
    nan: bool = False

    @classmethod
    def of(
        cls,
        path: Path,
        names: ColumnNames,
        nan: bool = False,
        ordered: bool = False,
        whole: bool = False,
    ) -> "Body":
        """``ordered`` is whether a row's place matters, and ``whole`` that all numbers are data."""
        check_bytes("The file", path.stat().st_size)
        with parsing("text"):
            data = _plain_text(path)
            layout = find_layout(data, names, whole)
        *above, body = data.split(b"\n", layout.start - 1)
        check_skipped(path.name, above, body, layout, names, ordered or layout.width == 1)
        return cls(body, layout, nan)

    def upright(self) -> "Body":
        """A table of one row as one column; any other as it is."""
        line, layout = self.data.strip(b" \t\n"), self.layout
        if b"\n" in line or layout.header or layout.width < 2:
            return self
        fields = split(line.decode().rstrip(layout.delimiter), layout.delimiter)
        column = "\n".join(field or "missing" for field in fields)
        return Body(column.encode(), replace(layout, delimiter="\t", width=1), self.nan)

    def settings(self) -> list[Variable]:
        """Lines above the header such as "bin width: 8 ps"."""
        matches = filter(None, map(_SETTING.fullmatch, self.layout.title))
        return [Variable.of((m[1],), _with_point(m[2], self.layout.decimal)) for m in matches]

    def columns(self, every: bool = False) -> list[Variable]:
        """Empty columns without a name are left out: with ``every``, only those at the edges."""
        header = self.layout.header or []
        found: list[Variable] = []
        filled = np.flatnonzero(self.frame.notna().any())
        for place, column in self.frame.items():
            name = header[place] if place < len(header) else ""
            if name or place in filled or (every and filled[0] < place < filled[-1]):
                # A first column without a name is the index that pandas and R write.
                name = name or ("index" if header and not found else f"column {place + 1}")
                found.append(self._variable(name, place, column))
        return found

    @functools.cached_property
    def frame(self) -> pd.DataFrame:
        frame = self._parse().dropna(how="all")
        summed = frame.shape[1] > 1 and len(frame) > 1 and _FOOTER.fullmatch(str(frame.iloc[-1, 0]))
        return self._parse(nrows=frame.index[-1]).dropna(how="all") if summed else frame

    def _parse(self, **settings: Any) -> pd.DataFrame:
        layout = self.layout
        try:
            return pd.read_csv(
                io.BytesIO(self.data),
                sep=r"\s+" if layout.delimiter == WHITESPACE else layout.delimiter,
                decimal=layout.decimal,
                names=range(layout.width),
                comment="#",
                skipinitialspace=True,
                # Words such as "NA" or "nan" must not pass for an empty field.
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
                **settings,
            )
        except (pd.errors.ParserError, OverflowError) as error:
            cause = re.sub(
                r"(?<=line )\d+", lambda n: str(int(n[0]) + layout.start - 1), str(error)
            )
            raise InputError(
                f"The table is malformed ({cause.rpartition('error: ')[2].strip()}). "
                "Correct that line."
            ) from None

    def _variable(self, name: str, place: int, column: pd.Series) -> Variable:
        numbers = column
        # TRUE and FALSE are how a spreadsheet saves a mask.
        if column.dtype.kind not in "biuf":
            text = self._tidy(column)
            numbers = pd.to_numeric(text, errors="coerce")
            if self.nan:
                text = text.mask(text.str.fullmatch("nan?|n/a", case=False, na=False))
            wrong = np.flatnonzero(numbers.isna() & text.notna())
            if len(wrong):
                note = (
                    f"On {self._locate(wrong[0])}, {column.iloc[wrong[0]]!r:.40} in {name!r} is "
                    "not a number. Remove the line, or write a plain number: no NaN, unit or "
                    "thousands separator."
                )
                labels = text.fillna("")
                load = functools.partial(labels.to_numpy, dtype=str)
                kind: Kind = "text" if numbers.isna().all() else "other"
                return Variable((name,), labels.shape, kind, load, note=note, locate=self._locate)
        values: Array = numbers.to_numpy(None if numbers.dtype.kind in "iu" else np.float64)
        digits = functools.partial(self._digits, place)
        return replace(Variable.of((name,), values), digits=digits, locate=self._locate)

    def _tidy(self, column: pd.Series) -> pd.Series:
        text = column.astype("string").str.strip().replace("", None)
        if self.layout.decimal == ",":
            # Swapped, so that a stray point is no number rather than a wrong one.
            text = text.str.translate(str.maketrans(",.", ".,"))
        return text.astype(object).where(text.notna(), None)

    def _digits(self, place: int) -> list[str]:
        return (
            self._tidy(self._parse(dtype=str, nrows=self.frame.index[-1] + 1)[place])
            .dropna()
            .tolist()
        )

    def _locate(self, index: int) -> str:
        """The line of an entry. It is counted only for a message, since pandas keeps no numbers."""
        blank = b" \t" if self.layout.delimiter != "\t" else b" "
        remaining = self.frame.index[index]
        for number, line in enumerate(io.BytesIO(self.data), self.layout.start):
            if line.rstrip(b"\n").strip(blank) and not line.startswith(b"#"):
                if not remaining:
                    return f"line {number}"
                remaining -= 1
        return "the last line"


def _plain_text(path: Path) -> bytes:
    """In UTF-8, with one spelling for line ends, spaces, signs and exponents."""
    data = path.read_bytes()
    # JSON's rule for the forms of Unicode suits any text that begins in ASCII.
    text = data.decode(json.detect_encoding(data), "surrogateescape").removesuffix("\x1a")
    if "\0" in text or re.search(r"[\x01-\x08\x0e-\x1f]", text[:4096]):
        raise damaged("text", "it holds binary data")
    text = text.replace("\r\n", "\n").translate(_RESPELLED)
    if re.search(r"\d[dD][-+]\d", text[:4096]):
        # Fortran writes 1.5D+00.
        text = re.sub(r"(?<=\d)[dD](?=[-+]\d)", "e", text)
    if "#" in text:
        # A spreadsheet's #N/A or #DIV/0! is a bad value, not a comment; as is the end of 1.#INF.
        text = re.sub(r"#(?=N/A|[A-Z][A-Z/0]+[!?])|(?<=\d\.)#", "", text)
    return text.encode()


def _with_point(text: str, decimal: str) -> str:
    return text.replace(",", ".") if decimal == "," else text
