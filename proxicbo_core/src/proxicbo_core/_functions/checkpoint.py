"""``minimize``'s checkpoint: a journal of finished evaluations, one line of JSON each.

One seed gives one sequence of points. So a run goes on by starting again, and reading from the
journal each value that is there.
"""

import collections
import contextlib
import hashlib
import json
import numbers
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from .._base.arrays import Array
from .._base.budget import Budget
from .._base.errors import InputError
from .._base.outputs import atomic_path, check_writable
from .._solve.result import choose_seed
from .audit import restate
from .calls import Calls
from .function import Evaluate

FORMAT, FORMAT_VERSION = "proxicbo-minimize-checkpoint", 1
# Round figures: the time between syncs to disk, the relative change that counts as none, the
# repeats that show a function's noise and the multiple of their range that is allowed, and how
# many stored points are evaluated again.
_SYNC_SECONDS = 1.0
_SAME_VALUE = 1e-9
_NOISE_DRAWS, _NOISE_MARGIN = 4, 20
_ONE_CHECKED_IN, _MOST_CHECKED = 20, 50
_START_ANEW = "Give another file name, or delete that file to start anew."


class Journal:
    """The evaluations of earlier runs, and the file that takes the new ones."""

    def __init__(self, path: Path, file: BinaryIO, seed: int) -> None:
        self.path, self.file, self.seed = path, file, seed
        # A noisy function gives one point several values, which are handed back in their order.
        self.earlier: dict[tuple[str, bytes], collections.deque[Array]] = {}
        self.stored: list[tuple[str, Array, Array]] = []  # those with f: kind, point, row
        self._synced = time.monotonic()

    def recall(self, kind: str, point: Array) -> Array | None:
        rows = self.earlier.get((kind, point.tobytes()))
        return rows.popleft() if rows else None

    def note(self, kind: str, points: Array, rows: Array) -> None:
        pairs = zip(points.reshape(len(points), -1).tolist(), rows.tolist(), strict=True)
        self.file.write("".join(json.dumps([kind, *pair]) + "\n" for pair in pairs).encode())
        self.file.flush()
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self.file.fileno())
            self._synced = time.monotonic()

    def check_function(self, evaluate: Evaluate) -> None:
        """Evaluate one good point again, which shows most changes before anything is spent."""
        ranked = np.argsort([row[1] for _, _, row in self.stored])
        if ranked.size:
            self._compare(evaluate, *self.stored[ranked[len(ranked) // 10]])

    def confirm(self, evaluate: Evaluate, result: xr.Dataset) -> None:
        """A change in one region can hide a minimum, so ``converged`` needs a wider check."""
        if not (self.stored and result.converged):
            return
        points = np.array([point.ravel() for _, point, _ in self.stored])
        unit = np.ptp(points, axis=0) + np.finfo(float).tiny
        gaps = np.abs((points - result.solution.values.ravel()) / unit).max(axis=1)
        # The solution; the highest value, as of a penalty; then always the point farthest from all.
        chosen = [gaps.argmin(), np.nan_to_num([row[1] for _, _, row in self.stored]).argmax()]
        for _ in range(min(len(points) // _ONE_CHECKED_IN, _MOST_CHECKED)):
            gaps = np.minimum(gaps, np.abs((points - points[chosen[-1]]) / unit).max(axis=1))
            chosen.append(gaps.argmax())
        with Budget().guard() as comparing:
            for number in chosen:
                self._compare(evaluate, *self.stored[number])
        if comparing.halted:
            restate(result, comparing.halted)

    def _compare(self, evaluate: Evaluate, kind: str, point: Array, stored: Array) -> None:
        with np.errstate(all="ignore"):
            rows = evaluate(kind, point[None])
            if rows[0].shape == stored.shape:
                # Near zero, rounding is a share of the usual size and not of the value.
                usual = np.median(np.abs([row for k, _, row in self.stored if k == kind]), axis=0)
                rtol, atol = max(_SAME_VALUE, 100 * stored[0]), np.nan_to_num(stored[0] * usual)
                if np.allclose(rows[0], stored, rtol, 100 * atol, equal_nan=True):
                    return
                rows = evaluate(kind, np.repeat(point[None], _NOISE_DRAWS, axis=0))
                margin = _NOISE_MARGIN * np.ptp(rows, axis=0)
                if np.allclose(rows.mean(axis=0), stored, rtol, np.nan_to_num(margin), True):
                    return
        was, now = f"{stored[1]:.10g}", f"{rows[0, 1]:.10g}"
        change = f"fun now gives another value: {now}, not {was}"
        if was == now or np.isnan(rows[0, 1]):
            change = "a constraint or the gradient now gives another value, or fun gives none"
        raise InputError(
            f"The checkpoint {self.path} belongs to another call. At a stored point, {change}. "
            f"{_START_ANEW}"
        )


@contextlib.contextmanager
def open_journal(
    name: Any, call: Mapping[str, Any], seed: Any, calls: Calls, shape: tuple[int, ...]
) -> Iterator[Journal]:
    """``call`` describes the arguments. Without a ``seed``, an existing file's is used."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"checkpoint must be the name of a file, not {name!r}.")
    path, call = check_writable(name), json.loads(json.dumps({**call, "args": _digest(calls.args)}))
    chosen = choose_seed(seed)
    if not path.exists() or not path.stat().st_size:
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "seed": chosen, "call": call}
        with atomic_path(path) as scratch:
            scratch.write_text(json.dumps(header) + "\n")
    with path.open("rb") as old, path.open("ab") as new:
        header = _read_header(path, old)
        # Before version 0.3, a header had no record of args.
        stored = {"args": call["args"], **header["call"], "seed": header["seed"]}
        given = call | {"seed": header["seed"] if seed is None else chosen}
        different = sorted(k for k in stored.keys() | given.keys() if stored.get(k) != given.get(k))
        if different:
            raise InputError(
                f"The checkpoint {path} belongs to another call, with other "
                f"{', '.join(different)}. {_START_ANEW}"
            )
        journal, line = Journal(path, new, header["seed"]), b"\n"
        for line in old:
            # A kill can tear the last line. Such a point is simply evaluated again.
            with contextlib.suppress(ValueError, TypeError, IndexError):
                kind, *entries = json.loads(line)
                point, row = (np.array(entry, dtype=np.float64) for entry in entries)
                point, limits = point.reshape(shape), calls.constraints
                skipped = kind == "screened" and limits is not None and limits.excluded(row[2:])
                # NaN and infinity may be the fault that was mended, so they are evaluated anew.
                if np.isfinite(row[2:] if skipped else row).all():
                    key = str(kind), point.tobytes()
                    journal.earlier.setdefault(key, collections.deque()).append(row)
                    if kind != "constraints":
                        journal.stored.append((kind, point, row))
        if not line.endswith(b"\n"):
            new.write(b"\n")
        yield journal


def _digest(value: Any) -> str:
    """Of plain data only. Other objects may hold counters and caches, which change in each run."""
    if isinstance(value, Mapping | list | tuple):
        parts = sorted(map(_digest, value.items())) if isinstance(value, Mapping) else value
        value = "".join(map(_digest, parts))
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return hashlib.sha256(value.tobytes()).hexdigest()
    plain = isinstance(value, str | numbers.Number | np.generic | None)
    return hashlib.sha256(ascii(str(value) if plain else None).encode()).hexdigest()


def _read_header(path: Path, file: BinaryIO) -> dict[str, Any]:
    try:
        header = json.loads(file.readline(10**7))
        ours, version = header["format"] == FORMAT, int(header["format_version"])
        if ours and version <= FORMAT_VERSION:
            return {"seed": int(header["seed"]), "call": dict(header["call"])}
    except (ValueError, TypeError, KeyError):
        ours = False
    if not ours:
        raise InputError(f"{path} is not a checkpoint of minimize. Give another file name.")
    raise InputError(
        f"{path} has format version {version}, but this release reads up to {FORMAT_VERSION}. "
        "Upgrade proxicbo-core."
    )
