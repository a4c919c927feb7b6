"""The tutorials run as they are written, and the manual's links and names hold."""

import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d+)?(?:e-\d+)?")
PUBLIC = ("windtwin", "windtwin_services")
PUBLIC += tuple(f"windtwin.{name}" for name in ("fatigue", "assimilation", "reliability"))


def is_like(shown, printed):
    """Figures may differ by a tenth: the filter's draws depend on the processor's rounding."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    ours, theirs = ([float(n) for n in NUMBER.findall(line)] for line in (shown, printed))
    return ours == pytest.approx(theirs, rel=0.1, abs=0)


def follow(page, folder, capsys):
    """Does what the page says. Each `text` block must be among the lines of the step before it."""
    text, names, printed = (ROOT / "docs/tutorials" / page).read_text(), {}, ""
    settings = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for block in re.finditer(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        kind, code = block.groups()
        if kind == "yaml":
            name = re.findall(r"Save this as `(.+?)`", text[: block.start()])[-1]
            (folder / name).write_text(code)
        elif kind == "sh":
            printed = subprocess.check_output(["sh", "-ec", code], env=settings, text=True)
        elif kind == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        else:
            for shown in code.splitlines():
                assert any(is_like(shown, line) for line in printed.splitlines()), printed


@pytest.fixture
def clone(tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
def test_scada_and_a_datasheet_lead_to_a_report(clone, capsys):
    follow("scada-to-report.md", clone, capsys)
    assert "WT2" in (clone / "report.html").read_text()


@pytest.mark.slow
def test_the_offshore_tutorial_and_the_notebook_that_follows_it(clone, capsys):
    follow("gauged-offshore-turbine.md", clone, capsys)
    assert (clone / "offshore/windtwin.sqlite").is_file()
    follow("notebook.md", clone, capsys)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def test_every_link_leads_to_a_file_and_a_heading_and_every_page_is_linked():
    reached = {PAGES[0]}
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
            reached.add(target := (page.parent / file).resolve() if file else page)
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.+)", prose(target), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, (page.name, file, anchor)
    assert reached >= set(PAGES)


def test_the_python_reference_lists_every_public_name():
    reference = (ROOT / "docs/reference/python.md").read_text()
    names = [name for package in PUBLIC for name in import_module(package).__all__]
    assert [name for name in names if not re.search(rf"`(\w+\.)*{name}\b", reference)] == []
