"""Every code block of the README and the manual runs, and every link leads somewhere."""

import doctest
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import senspy_bayes as sb
from senspy_bayes.cli import main
from tests.helpers import ROOT, code_blocks

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
_NUMBER = re.compile(r"-?\d+\.\d+")
_SAMPLER_FIGURES = re.compile(r"sampling \(largest[^)]*\)")  # Its counts are of the draws too.


def run_shell(code):
    for line in code.replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "senspy-bayes":
            assert main(words) == 0, line
        else:  # These would start the tests again, or install; `make wheel` does the latter.
            assert program in ("make", "pip"), line
            if program == "make":
                subprocess.run(["make", "-n", *words], cwd=ROOT, check=True, capture_output=True)


def assert_prints(printed, shown):
    """Draws differ a little between machines, so decimals need only be near."""
    printed, shown = (_SAMPLER_FIGURES.sub("sampling", text) for text in (printed, shown))
    assert _NUMBER.sub("#", printed).split() == _NUMBER.sub("#", shown).split()
    found, expected = (list(map(float, _NUMBER.findall(text))) for text in (printed, shown))
    assert found == pytest.approx(expected, abs=0.08)


# These pages run whole analyses, with their checks and reports.
_SLOW_PAGES = ("command-line.md", "install.md", "families.md", "joint.md")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=pytest.mark.slow if page.name in _SLOW_PAGES else ())
        for page in PAGES
        if code_blocks(page)
    ],
)
@pytest.mark.filterwarnings("error::senspy_bayes.FitWarning")
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    if page != README:  # Its example must run from an empty folder.
        shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, code in code_blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert not doctest.DocTestRunner().run(session, clear_globs=False).failed
            names = session.globs
        elif language == "sh":
            run_shell(code)
        elif language == "toml":
            Path("analysis.toml").write_text(code, encoding="utf-8")
            assert main(["run", "analysis.toml"]) == 0
        else:
            assert language == "text"
            assert_prints(printed, code)
        printed = capsys.readouterr().out


def test_the_readme_shows_rows_of_its_example():
    shown = re.search(r"(^\|.*\n)+", README.read_text(encoding="utf-8"), re.MULTILINE).group()
    header, _, *rows = (line.replace("|", " ").split() for line in shown.splitlines())
    table = sb.example("memory")
    assert header == list(table)
    assert rows
    assert all(row in table.to_numpy().tolist() for row in rows)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
