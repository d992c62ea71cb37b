"""The manual's code blocks run, in order, in a folder that holds the examples and their meshes."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import subdiff
from subdiff.cli import main
from subdiff.files.sections import SECTIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.filterwarnings("error::subdiff.SubdiffWarning")
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_code_blocks(page, tmp_path, monkeypatch, capsys):
    """A TOML block is the file that its first line names. A comment after print is what it must print."""
    for folder in ("examples", "meshes"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(page):
        if language == "toml":
            Path(code.split()[1]).write_text(code, "utf-8")
        elif language == "python":
            capsys.readouterr()
            exec(code, names)
            assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)
        else:
            for line in code.replace("python scripts/run_subdiffusion.py", "subdiff decay").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                if program not in ("make", "pip", "python", "source"):  # these install and test
                    assert (program, main(arguments)) == ("subdiff", 0), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_references_are_complete():
    python, cases = ((ROOT / "docs" / name).read_text("utf-8") for name in ("python.md", "case-files.md"))
    assert [name for name in subdiff.__all__ if f"`{name}" not in python] == []
    keys = [f"{section}.{key}" for section, keys in SECTIONS.items() for key in keys or ()]
    assert [key for key in keys if f"`{key}`" not in cases] == []
