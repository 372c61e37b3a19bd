"""The code in the README and the docs runs. The slow pages and the gallery run in ``make docs``."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.__main__ import with_tables

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
QUICK = ("README.md", "getting-started.md")


def code_of(page, language="python"):
    return "\n".join(
        re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    )


def run(script, folder):
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=() if page.name in QUICK else pytest.mark.manual)
        for page in PAGES
        if code_of(page)
    ],
)
def test_the_code_on_a_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page))
    run("page.py", tmp_path)


@pytest.mark.manual
def test_the_code_for_pytorch_runs(tmp_path):
    pytest.importorskip("torch")
    code = "\n".join(code_of(page, "py") for page in PAGES)
    assert "import torch" in code
    (tmp_path / "page.py").write_text(code)
    run("page.py", tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_a_benchmark_renews_only_its_own_tables():
    old, new, other = "| a |\n| 1 |\n", "| a |\n| 2 |\n", "| b |\n| 3 |\n"
    page = "{}\n`python -m benchmarks.one`\n\n{}\n`python -m benchmarks.two`\n\n{}"
    renewed = with_tables(page.format(old, old, old), "one", f"{other}\n{new}")
    assert renewed == (page.format(old, new, old), 1)
