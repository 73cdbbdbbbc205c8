"""Made-up exports with known answers, from Python, the command line and an analysis file."""

import shlex
from pathlib import Path

import pandas as pd
import pytest
import tomli_w
from scipy.stats import norm

import senspy_bayes as sb
from senspy_bayes.cli.analysis.from_toml import analysis_text
from senspy_bayes.cli.analysis.request import Request
from senspy_bayes.families.registry import make_family
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("error::senspy_bayes.FitWarning")
FOLDER = ROOT / "tests" / "cases"
GO = {"stimulus": "kind", "response": "key"}
KEYS = {"stimulus": "target", "response": "key_resp.keys", "levels": ["n", "y"]}
PROBE = {"stimulus": "Kind", "response": "Probe.RESP", "levels": ["n", "y"]}
JOINED = {"stimulus": "Stimulus", "response": "Response", "confidence": "Confidence"}
GO_D_PRIME, D_PRIME = norm.ppf(27 / 30) - norm.ppf(3 / 10), 2 * norm.ppf(0.8)
# The file, its family, the arguments of the family and of `read_table`, and the right values.
CASES = [
    ("go_nogo_keycode.csv", "yesno", {**GO, "levels": ["null", 32]}, {}, {"d_prime": GO_D_PRIME}),
    (
        "go_nogo_blank.csv",
        "yesno",
        {**GO, "levels": ["", "space"]},
        {},
        {"d_prime": GO_D_PRIME},
    ),
    (
        "jspsych_space.csv",
        "yesno",
        {"stimulus": "target", "response": "response", "levels": ["n", "space"]},
        {},
        {"d_prime": D_PRIME},
    ),
    ("psychopy_quotes.csv", "yesno", KEYS, {}, {"d_prime": D_PRIME}),
    ("psychojs_lists.csv", "yesno", KEYS, {}, {"d_prime": D_PRIME}),
    ("eprime_export.txt", "yesno", PROBE, {}, {"d_prime": 1.366}),
    ("eprime_log.txt", "yesno", PROBE, {}, {"d_prime": 1.366}),
    (
        "rating_timeout.csv",
        "rating",
        {"stimulus": "old", "response": "rating"},
        {"missing": [-10]},
        {"a_z": 0.798},
    ),
    ("choice_and_confidence.csv", "rating", JOINED, {}, {"d_prime": 1.243}),
    (
        "left_right.csv",
        "psychometric",
        {"stimulus": "x", "response": "chose_right", "lapse": 0},
        {"compute": ["x = right - left"]},
        {"location": 0, "scale": 0.4644},
    ),
]


@pytest.mark.parametrize(
    ("file", "name", "columns", "reading", "right"), CASES, ids=[c[0] for c in CASES]
)
def test_each_export_gives_its_answer(command, file, name, columns, reading, right):
    fit = sb.Model(make_family(name, columns), sb.read_table(FOLDER / file, **reading)).fit("ml")
    found = {key: fit.estimates(key)["estimate"].item() for key in right}
    assert found == pytest.approx(right, abs=6e-4)
    assert not fit.design.cells.pooled

    words = [f"--estimate={key}" for key in right]
    for key, value in (columns | reading).items():
        words += [f"--{key}", ",".join(map(str, value)) if isinstance(value, list) else str(value)]
    keys = {"family": name, "data": str(FOLDER / file), "method": "ml", "crosscheck": False}
    keys |= columns | reading | {"estimates": [{"name": key} for key in right]}
    Path("a.toml").write_text(tomli_w.dumps(keys))
    for finished in (
        command(f"fit {name} --method ml --no-crosscheck --json", FOLDER / file, *words),
        command("run a.toml --json"),
    ):
        assert finished.json["warnings"] == []
        printed = {one["name"]: one["rows"][0]["estimate"] for one in finished.json["estimates"]}
        assert printed == pytest.approx(found, abs=1e-6)


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("rating rating_timeout.csv --stimulus old --response rating", 2, ["-10", "--missing"]),
        (
            "rating choice_and_confidence.csv --stimulus Stimulus --signal 2 --response Confidence",
            0,
            ["Warning", "--response Response, --confidence Confidence"],
        ),
        (
            "yesno go_nogo_blank.csv --stimulus kind --response key --levels n,space",
            0,
            ["Warning: The answer 'n' never occurs", "10 rows were left out"],
        ),
    ],
)
def test_coding_mistakes_are_named_with_their_options(command, line, status, said):
    family, file, *words = shlex.split(line)
    finished = command(f"fit {family} --method ml --no-crosscheck", FOLDER / file, *words)
    assert finished.status == status
    assert all(words in finished.err for words in said), finished.err


def test_all_the_sheets(command):
    table = sb.read_table(FOLDER / "staircase_sheets.xlsx", sheet="all")
    assert table["sheet"].tolist() == ["low"] * 10 + ["high"] * 10
    columns = ["--stimulus", "All Intensities", "--response", "All Responses"]
    each = command(
        "fit psychometric --sheet all --by sheet --json", FOLDER / "staircase_sheets.xlsx", *columns
    )
    assert {row["sheet"]: row["trials"] for row in each.json["each"]} == {"low": 10, "high": 10}


def test_a_written_analysis_repeats_its_missing_codes_and_computed_columns(command):
    table = pd.read_csv(FOLDER / "choice_and_confidence.csv")
    table.loc[len(table)] = [1, 2, 9]
    table.to_csv("trials.csv", index=False)
    keys = {"family": "rating", "data": "trials.csv", "method": "ml", "crosscheck": False}
    keys |= {"stimulus": "second", "response": "right", "accuracy": True}
    keys |= {"confidence": {"Confidence": [1, 2, 3]}, "missing": {"Confidence": [9]}}
    keys["compute"] = {"second": "Stimulus == 2", "right": "Stimulus == Response"}
    Path("a.toml").write_text(analysis_text(Request(keys), Path()))
    typed = command(
        "fit rating trials.csv --method ml --no-crosscheck --json --stimulus second",
        *["--response", "right", "--accuracy", "--confidence", "Confidence = 1,2,3"],
        *["--compute", "second = Stimulus == 2", "--compute", "right = Stimulus == Response"],
        *["--missing", "Confidence = 9"],
    )
    assert typed.estimate("d_prime") == pytest.approx(1.243, abs=6e-4)
    assert command("run a.toml --json").json["summary"] == typed.json["summary"]


@pytest.mark.parametrize("column", ["product", "method", "direction", "first"])
@pytest.mark.parametrize(("section", "value"), [("labels", '"Recipe"'), ("missing", '["?"]')])
def test_a_column_may_be_named_like_a_key(command, column, section, value):
    Path("a.csv").write_text(f"{column},correct,n\nA,15,30\nB,20,30\n")
    keys = 'family = "triangle"\ndata = "a.csv"\nresponse = "correct"\ntrials = "n"\n'
    keys += f'method = "ml"\nformulas = "{column}"\n[{section}]\n{column} = {value}\n'
    Path("a.toml").write_text(keys)
    assert command("run a.toml --json").json["summary"]
    Path("a.toml").write_text(f"{keys}backend = {value}\n")
    assert "'backend'" in command("run a.toml").err


def test_a_key_that_slipped_into_the_compute_section_is_refused(command):
    keys = 'family = "yesno"\ndata = "a.csv"\n[compute]\nresponse = "key == 1"\nsubject = "id"\n'
    Path("a.toml").write_text(keys)
    assert "'subject' comes after [compute]" in command("run a.toml").err
