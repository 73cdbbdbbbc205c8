import signal
import subprocess
import sys
import time

import pytest

import senspy_bayes as sb
from tests.helpers import ROOT


@pytest.mark.parametrize(
    "name", ["", "run", "fit", "measures", "psychometric", "discrim", "power", "sequential", "demo"]
)
def test_help_has_examples(command, name):
    finished = command(f"{name} --help")
    assert finished.status == 0
    assert "Example" in finished.out


def test_the_module_is_the_command():
    done = subprocess.run(
        [sys.executable, "-m", "senspy_bayes", "--version"], capture_output=True, text=True
    )
    assert done.stdout == f"senspy-bayes {sb.__version__}\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fitt", "Did you mean 'fit'"),
        ("discrim triangel 5 9", "Did you mean 'triangle'"),
        ("discrim triangle 10 9", "at most `total`"),
        ("discrim triangle 5 9 --test similarity", "--d-prime0"),
        ("power triangle --d-prime 0", "No number of assessors"),
        ("power triangle --d-prime 1 --n 9 --power 0.8", "not both"),
        ("fit yesnoo a.csv", "Did you mean 'yesno'"),
        ("fit yesno a.csv", "no file"),
        ("fit yesno a.csv --seed 1 --seed 2", "given 2 times"),
        ("run nothing.toml", "no file"),
        ("run a.toml b.toml", "(b.toml). Put quotes around a pattern"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(command, line, message):
    status, out, err = command(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_discrim_and_power(command):
    ceiling = command("discrim triangle 30 30 --json")
    assert ceiling.json["ci_d_prime"] == [pytest.approx(3.8510, abs=1e-4), "Infinity"]
    assert ceiling.json["se_d_prime"] is None
    assert "unbounded" in ceiling.err
    plan = command("power tetrad --d-prime 1 --power 0.8 --json").json
    assert (plan["n"], plan["stable_n"]) == (61, 65)
    assert "15 or more correct answers of 30" in command("power triangle --d-prime 1 --n 30").out


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_during_sampling_stops_cleanly_and_writes_nothing(tmp_path):
    announce = (
        # A background job, as in CI, inherits an order to ignore the signal.
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "import sys, nutpie; from senspy_bayes.cli import main; start = nutpie.sample\n"
        "def sample(*a, **k): s = start(*a, **k); print('sampling', flush=True); return s\n"
        "nutpie.sample = sample; sys.exit(main())"
    )
    words = ["run", ROOT / "models" / "dod.toml", "--draws", "100000", "--out", tmp_path / "out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", announce, *words], **pipes) as process:
        assert process.stdout.readline() == "sampling\n"
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=30)  # Sampling would take several minutes.
    assert (process.returncode, out, err) == (130, "", "Interrupted.\n")
    assert not list(tmp_path.iterdir())


def test_slow_imports_wait_until_ctrl_c_is_handled_and_they_are_needed():
    script = (
        "import sys, senspy_bayes.cli; print({'numpy', 'pandas'} & set(sys.modules))\n"
        "import senspy_bayes.cli.app; print({'xarray', 'matplotlib', 'nutpie'} & set(sys.modules))"
    )
    found = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert found.stdout == "set()\nset()\n"
