"""Runs the tests with other seeds, to find those that rest on a lucky one.

``python tests/shift_seeds.py 100 -n 2`` adds 100 to each seed that is written out in a copy of
the tests, and hands the other arguments to pytest. A line that ends in ``# fixed seed`` stays.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).resolve().parent
SEED = re.compile(r'(\bseed=|"seed": |--seed |random_state=|default_rng\()(\d+)')
SEEDS = re.compile(r'(for seed in |"seed", )(range\(\d+\)|\[[\d, ]+\])')


def shifted(line, shift):
    if line.rstrip().endswith("# fixed seed"):
        return line
    line = SEED.sub(lambda found: f"{found[1]}{int(found[2]) + shift}", line)
    line = SEEDS.sub(rf"\1[each + {shift} for each in \2]", line)
    return line.replace("derandomize=True", "derandomize=False")


def main(shift, *arguments):
    # Beside the tests, since some find the repository by their own place.
    copy = TESTS.with_name("shifted_tests")
    shutil.copytree(TESTS, copy, ignore=shutil.ignore_patterns("__pycache__"))
    try:
        for file in copy.rglob("*.py"):
            lines = file.read_text().splitlines(keepends=True)
            file.write_text("".join(shifted(line, int(shift)) for line in lines))
        command = [sys.executable, "-m", "pytest", "-q", f"--hypothesis-seed={shift}", *arguments]
        return subprocess.run(command, cwd=copy).returncode
    finally:
        shutil.rmtree(copy)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
