"""The manual's examples run, and the commands that the book suggests exist."""

import json
import re
import shlex
from pathlib import Path

import pytest

import rdmlib
from book.builder.sources import read_source

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "book").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def prose(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return text
    cells = json.loads(text)["cells"]
    return "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")


def examples(path):
    return re.findall(r"^```python\n(.*?)^```", prose(path), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RDMLIB_CACHE", str(tmp_path))
    monkeypatch.setenv("RDMLIB_WORKERS", "1")
    namespace = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)
    assert "rdm" in namespace


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_papermill_commands_name_real_parameters(page):
    commands = re.findall(r"^papermill .*", prose(page).replace("\\\n", " "), re.MULTILINE)
    assert commands or page.suffix == ".md", "each chapter ends with something to try"
    for words in map(shlex.split, commands):
        known = read_source(ROOT / words[1], "full").values
        assert {words[i + 1] for i, word in enumerate(words) if word == "-p"} <= set(known)


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"\.\. auto\w+:: (\w+)$", prose(ROOT / "book/api.md"), re.MULTILINE)
    assert set(rdmlib.__all__) <= set(listed)


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(((?:book|notebooks)/[\w.]+)\)", prose(ROOT / "README.md")))
    assert {path.relative_to(ROOT).as_posix() for path in PAGES[1:] + NOTEBOOKS} <= listed
