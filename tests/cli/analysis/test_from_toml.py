import tomllib
from pathlib import Path

import pandas as pd
import pytest

from scripts.make_examples import MODELS, STUDIES, simulated

CLEAN = """family = "samediff"
data = "café.csv"
stimulus = "pair"
response = "said"
count = "n"
method = "ml"
"""


@pytest.fixture
def run(command):
    rows = (
        "pair,said,n\nsame,same,40\nsame,different,60\ndifferent,same,30\ndifferent,different,70\n"
    )
    Path("study").mkdir()
    Path("study/café.csv").write_text(rows)

    def run(content, *more):
        Path("study/a.toml").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return command("run study/a.toml --json", *more)

    return run


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(" = ", "\N{NO-BREAK SPACE}=\t"),
        CLEAN.replace('"samediff"', '"SameDifferent"').replace('"pair"', '"Pair "'),
        CLEAN.replace('"café.csv"', r"'..\study\café.csv'"),
    ],
)
def test_each_way_of_saving_gives_the_same_answer(run, content):
    assert run(content).estimate("d_prime") == pytest.approx(1.12321, abs=1e-5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace('"ml"', "“ml”"), "line 6 of study/a.toml"),
        (CLEAN.replace("stimulus", "stimuls"), "Did you mean 'stimulus'"),
        (CLEAN + 'accuracy = "false"', "true or false"),
        (CLEAN + "accuracy = False", "small letters"),
        (CLEAN + "conf_level = 0,9", "decimals with a point"),
        (CLEAN + '[formulas]\ntau = "1"\nseed = 1', "Move it above"),
        (CLEAN + "sigmoid = 'normal'", "no option 'sigmoid'"),
        (CLEAN + "#" * 2_000_000, "Too many bytes"),
    ],
    ids=range(8),
)
def test_slips_are_named(run, content, message):
    status, _, err = run(content)
    assert status == 2
    assert message in err


def test_other_data_can_be_given(run):
    Path("other.csv").write_text("pair,said,n\n0,0,27\n0,1,73\n1,0,21\n1,1,79\n")
    assert run(CLEAN, "--data", "other.csv").estimate("d_prime") == pytest.approx(1.0228, abs=1e-4)


YESNO = f"""family = "yesno"
data = '{MODELS / "simulated_yesno.csv"}'
stimulus = "item"
response = "answer"
count = "n"
method = "ml"
crosscheck = false
"""
CURVE = f"""family = "psychometric"
data = '{MODELS / "simulated_psychometric.csv"}'
stimulus = "level"
response = "yes"
trials = "total"
method = "ml"
crosscheck = false
"""
COMPLETED = dict.fromkeys(["d_prime", "criterion"], "condition + (1 + S(condition) | subject)")


# The log-likelihoods are those that commit e4a89d0 gave for the same files.
@pytest.mark.parametrize(
    ("start", "model", "loglik"),
    [
        (YESNO, 'subject = "subject"\nformulas.d_prime = "condition"', -1434.3501),
        (YESNO, "", -1482.3930),
        (CURVE, 'formulas.location = "condition"', -811.9102),
    ],
    ids=["intercepts only", "pooled people", "no lapses"],
)
def test_a_file_with_no_format_prints_the_keys_of_its_earlier_model(run, start, model, loglik):
    today = run(start + model)
    assert today.json["loglik"] > loglik + 0.1
    keys = " ".join(today.err.split()).partition("stood for before: ")[2].partition(" Note:")[0]
    earlier = run(start + keys.replace("; ", "\n"))
    assert earlier.json["loglik"] == pytest.approx(loglik, abs=1e-3)
    assert "no `format`" not in earlier.err


def test_a_file_with_no_format_says_nothing_if_its_model_is_unchanged(run):
    assert "format" not in run(CLEAN).err


def test_a_written_analysis_holds_the_completed_model(run, command):
    first = run(YESNO + 'format = 2\nformulas = "condition"', "--out", "results")
    written = tomllib.loads(Path("results/analysis.toml").read_text(encoding="utf-8"))
    assert (written["format"], written["subject"], written["formulas"]) == (2, "subject", COMPLETED)
    again = command("run results/analysis.toml --json").json
    assert again["formulas"] == first.json["formulas"] == COMPLETED
    assert again["loglik"] == pytest.approx(first.json["loglik"])


LONG = ("pairs", "ranks", "metad", "dualprocess", "mixture", "simultaneity", "shelf_life")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.stem, marks=pytest.mark.slow if path.stem in LONG else ())
        for path in sorted(MODELS.glob("*.toml"))
    ],
)
def test_each_ready_made_analysis_finds_its_simulated_values(command, name):
    pd.testing.assert_frame_equal(pd.read_csv(MODELS / f"simulated_{name}.csv"), simulated(name))
    finished, truth = command("run --json", MODELS / f"{name}.toml"), STUDIES[name][1]
    assert (finished.json["status"], finished.json["warnings"]) == ("ok", [])
    assert "no `format`" not in finished.err
    rows = [row for row in finished.json["summary"] if row["name"] in truth]
    assert len(rows) >= 2
    assert all(abs(row["estimate"] - truth[row["name"]]) < 3.5 * row["sd"] for row in rows)


def test_a_stored_file_may_call_the_pymc_backend_pytensor(run):
    assert run(CLEAN + 'backend = "pytensor"\n').json["backend"] == "pymc"
