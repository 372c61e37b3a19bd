"""Runs every benchmark that takes minutes, and writes its tables into the manual.

The commands are those that the pages of docs/benchmarks state. A printed table replaces the next
one on the page that has the same header. All output is also kept in out/figures, for the tables
that a page condenses and for the sentences around them.
"""

import argparse
import re
import shlex
import subprocess
import sys
from pathlib import Path

from proxicbo_core.kit import atomic_path

ROOT = Path(__file__).resolve().parents[1]
COMMAND = re.compile(r"`python -m benchmarks\.([^`]+)`")
TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)
HOURS = ("quantization.nothing", "quantization.success", "imaging.success")
# These choose settings, or need PyTorch or a checkout of SciPy.
APART = ("quantization.tune", "devices", "core.scipy_suite")


def with_tables(page: str, command: str, output: str) -> tuple[str, int]:
    """The page with the tables that this command printed, and how many of them found no place."""
    stated = [found for found in COMMAND.finditer(page) if found[1] == command]
    start, later = stated[0].end(), COMMAND.search(page, stated[0].end())
    end, left = later.start() if later else len(page), TABLE.findall(output)

    def renewed(old: re.Match[str]) -> str:
        alike = [new for new in left if new.splitlines()[0] == old[0].splitlines()[0]]
        return left.pop(left.index(alike[0])) if alike else old[0]

    return page[:start] + TABLE.sub(renewed, page[start:end]) + page[end:], len(left)


def run(path: Path, command: str) -> bool:
    print(command, end=": ", flush=True)
    module, *arguments = shlex.split(command)
    call = [sys.executable, "-m", f"benchmarks.{module}", *arguments]
    done = subprocess.run(call, cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        print(f"failed. {done.stderr.strip().splitlines()[-1:]}")
        return False
    kept = ROOT / "out/figures" / (re.sub(r"\W+", "-", command) + ".md")
    kept.parent.mkdir(parents=True, exist_ok=True)
    kept.write_text(done.stdout)
    page, unplaced = with_tables(path.read_text(), command, done.stdout)
    with atomic_path(path) as temporary:
        temporary.write_text(page)
    print(f"copy {unplaced} table(s) by hand from {kept.relative_to(ROOT)}" if unplaced else "done")
    return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="such as lidar, or core.bbob")
    names = tuple(parser.parse_args().names)
    outcomes = [
        run(path, command)
        for path in sorted((ROOT / "docs/benchmarks").glob("*.md"))
        for command in dict.fromkeys(COMMAND.findall(path.read_text()))
        if command.startswith(names) and not command.startswith(HOURS + APART)
    ]
    sys.exit(0 if outcomes and all(outcomes) else "Not all of those benchmarks ran.")
