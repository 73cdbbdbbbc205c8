"""`make bench` and `make calibrate` resume after a stop, and never show a stale result."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from measuring.journal import Journal, SourcesChanged
from measuring.pool import ResumingExecutor
from measuring.sources import Sources, imported_files, library_versions
from tests.helpers import ROOT

FILES = {
    "senspy_bayes/model.py": "",
    "senspy_bayes/report/page.html": "",
    "checks/first.py": "def check():\n    from checks import shared",
    "checks/second.py": "import checks.shared",
    "checks/shared.py": "from checks.rules import SEED",
    "checks/rules.py": "SEED = 1",
    "docs/speed.md": "",
    "tests/test_model.py": "",
}
SQUARES = [{"Sum": "5"}, {"Sum": "50"}]


@pytest.fixture
def root(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def journal_in(root, facts=()):
    return Journal(root / "output", Sources(["checks.first"], facts, root))


def measure(journal, fail_at=None):
    """Return two rows of three steps each, and the steps that were really taken."""
    taken = []

    def square(i):
        if i == fail_at:
            raise KeyboardInterrupt
        taken.append(i)
        return i * i

    def rows():
        for steps in (range(3), range(3, 6)):
            yield {"Sum": str(sum(journal.once(lambda i=i: square(i)) for i in steps))}

    return list(journal.rows(rows)), taken


def test_a_run_resumes_within_a_row_and_then_needs_no_work(root):
    with pytest.raises(KeyboardInterrupt):
        measure(journal_in(root), fail_at=4)
    assert measure(journal_in(root)) == (SQUARES, [4, 5])
    assert measure(journal_in(root)) == (SQUARES, [])
    journal_in(root).discard()
    assert measure(journal_in(root)) == (SQUARES, list(range(6)))


@pytest.mark.parametrize(
    ("edited", "kept"),
    [
        ("senspy_bayes/model.py", False),
        ("senspy_bayes/report/page.html", False),
        ("senspy_bayes/new.py", False),
        ("checks/first.py", False),
        ("checks/rules.py", False),
        ("checks/second.py", True),
        ("docs/speed.md", True),
        ("tests/test_model.py", True),
    ],
)
def test_only_an_edit_of_its_own_code_discards_a_result(root, edited, kept):
    measure(journal_in(root))
    (root / edited).write_text("# Edited.")
    assert measure(journal_in(root))[1] == ([] if kept else list(range(6)))


def test_another_version_of_a_library_discards_a_result(root):
    measure(journal_in(root, ["numpy 2.2"]))
    assert measure(journal_in(root, ["numpy 2.3"]))[1]
    names = {text.split()[0] for text in library_versions()}
    assert {"python", "numpy", "arviz-stats"} <= names and "ruff" not in names


def test_nothing_is_saved_after_an_edit_during_the_run(root):
    journal = journal_in(root)
    (root / "checks/rules.py").write_text("SEED = 20")
    with pytest.raises(SourcesChanged):
        measure(journal)
    assert not (root / "output").exists()


def test_a_file_that_was_cut_short_is_not_read(root, monkeypatch):
    def fail(descriptor):
        os.ftruncate(descriptor, 3)
        raise OSError

    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(os, "fsync", fail)
        measure(journal_in(root))
    assert measure(journal_in(root)) == (SQUARES, list(range(6)))


def test_the_cpu_time_counts_the_steps_of_earlier_runs(root, monkeypatch):
    monkeypatch.setattr("measuring.pool.with_seconds", lambda work: (work(), 100.0))

    def run(divisors):
        journal = journal_in(root)
        with ThreadPoolExecutor(1) as pool:
            shares = ResumingExecutor(pool, journal).map
            list(journal.rows(lambda: [{"Sum": str(sum(shares(lambda x: 1 / x, divisors)))}]))
        return journal.seconds

    with pytest.raises(ZeroDivisionError):
        run([1, 2, 0])
    assert run([0, 0, 4]) == run([]) == pytest.approx(300, abs=5)


@pytest.mark.parametrize("program", ["benchmarks", "calibration"])
def test_no_measurement_imports_the_module_of_another(program):
    main = pytest.importorskip(f"{program}.__main__")
    listed = main.CHECKS if program == "calibration" else main.BENCHMARKS
    modules = {each.__module__ for each in listed.values()}
    files = {ROOT.joinpath(*module.split(".")).with_suffix(".py") for module in modules}
    for module in modules:
        assert len(imported_files([module]) & files) == 1, module


PROGRAM = """
import os, sys, time
from measuring import command, pool

def square(i):
    print("step", i, file=sys.stderr, flush=True)
    start = time.process_time()
    while i == 1 and time.process_time() < start + 1.1:  # Enough work to be written at once.
        pass
    return i * i

def interrupt(number):
    if number:
        os.kill(os.getppid(), number)
        time.sleep(60)

def show(name, journal):
    def rows():
        executor = pool.ResumingExecutor(workers, journal)
        first = sum(executor.map(square, [0, 1]))
        executor.submit(interrupt, int(os.environ["SIGNAL"])).result()
        yield command.as_cells(dict(Sum=first + sum(executor.map(square, [2])), Passed=True))
    return sum(map(command.print_row, journal.rows(rows)))

if __name__ == "__main__":
    given = command.parser_for("program", "").parse_args()
    journals = command.journals_for("program", dict(square=square), given, [])
    with pool.worker_pool(1, int) as workers:
        sys.exit(command.run_all(journals, show))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It sends POSIX signals.")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_program_resumes_after_a_signal_and_leaves_no_worker(root, name):
    shutil.copytree(ROOT / "measuring", root / "measuring")
    (root / "program.py").write_text(PROGRAM)

    def run(number):
        # A worker that outlived the program would hold the pipes open past the time limit.
        variables = {**os.environ, "SIGNAL": str(int(number))}
        options = {"env": variables, "capture_output": True, "text": True, "timeout": 45}
        return subprocess.run([sys.executable, root / "program.py"], **options)

    stopped, resumed = run(signal.Signals[name]), run(0)
    assert stopped.returncode and not stopped.stdout and "Traceback" not in stopped.stderr
    assert (resumed.returncode, resumed.stdout) == (0, "| 5 | yes |\n")
    assert [line for line in resumed.stderr.splitlines() if "step" in line] == ["step 2"]
