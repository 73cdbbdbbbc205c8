from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multinomial

import senspy_bayes as sb

SEQUENTIAL = "sequential triangle --pd 0.3"
REPLICATED = "power tetrad --pd 0.2 --n 20 --replicates"


def test_a_sequential_plan_and_its_decisions(command):
    plan = sb.sequential_plan("triangle", pd=0.3)
    assert command(SEQUENTIAL) == (0, f"{plan!r}\n", "")
    assert command(SEQUENTIAL, "--json").json == {**plan, "warnings": []}
    assert "Go on." in command(SEQUENTIAL, "--answers", "right, wrong").out
    assert command(SEQUENTIAL, "--json", "--answers", "").json["n"] == 0
    status, out, err = command(SEQUENTIAL, "--answers", "1,1,1,1,1,1,1,0")
    assert status == 0
    assert "Stop: the products are different. After 7" in out
    assert "biases" in err
    assert "1 later answer" in err


def test_answers_in_a_file_with_a_chart(command):
    Path("panel.csv").write_text("who,mark\nAnn,+\nBo,-\nCy,\n")
    line = "sequential triangle panel.csv --pd 0.3 --response mark --subject who --levels=-,+"
    found = command(line, "--json", "--plot", "chart.svg").json
    assert (found["outcome"], found["n"], found["correct"]) == ("continue", 2, 1)
    assert "1 correct of 2" in Path("chart.svg").read_text(encoding="utf-8")
    Path("panel.csv").write_text("who,mark\nAnn,+\nBo,-\nAnn,+\n")
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert "again at line 4 of panel.csv, after line 2" in err
    assert "--subject false" in err


def test_a_low_cap_warns_once_in_the_commands_words(command):
    finished = command(SEQUENTIAL, "--most", 40, "--answers", "1,0", "--json")
    assert len(finished.json["warnings"]) == finished.err.count("--most 72") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sequential triangle", "--d-prime, --pd and --pc"),
        (f"{SEQUENTIAL} 1,0,1", "--answers 1,0,1"),
        (f"{SEQUENTIAL} --answers 1001", "The answer 1001"),
        (f"{SEQUENTIAL} a.csv --answers 1", "not both"),
        (f"{SEQUENTIAL} --answers 1 --subject who", "--subject is for a file"),
        (f"{REPLICATED} 2", "--gamma"),
        (f"{REPLICATED} 2 --gamma 30", "--gamma must be from 0 to 1"),
        (f"{REPLICATED} 0 --gamma 0.3", "--replicates must be a whole number"),
        (f"{REPLICATED} 2 --gamma 0.3 --power 0.8", "the panels to try"),
        (f"{REPLICATED} 2 --gamma 0.3 --alpha 0.05,0.1", "--alpha takes one number"),
        (f"{REPLICATED} 1-999 --gamma 0.3", "At most 200"),
        ("power tetrad --pd 0.2 --gamma 0.3", "with --replicates"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(command, line, message):
    status, out, err = command(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
def test_replicates_have_the_power_of_the_panels_own_analysis(command):
    line = "power tetrad --pd 0.4 --n 4 --replicates 1-2 --gamma 0.3 --n-sim 20000 --seed 1 --json"
    single, double = command(line).json["table"]
    assert single["power"] == pytest.approx(0.6**4)
    # Four assessors with two answers each can give 15 tables, and each is analysed as a panel.
    tables = [(i, j, 4 - i - j) for i in range(5) for j in range(5 - i)]
    panels = ({"assessor": [*"abcd"], "correct": np.repeat([0, 1, 2], t)} for t in tables)
    passed = [
        sb.discrim_panel(panel | {"total": [2] * 4}, "tetrad")["verdicts"]["passed"].item()
        for panel in panels
    ]
    for key, share in (("power", 0.4), ("risk", 0)):
        pc = (1 + 2 * share) / 3
        both = pc**2 + (2 / 3) ** 2 * share * (1 - share) * 0.3
        exact = multinomial.pmf(tables, 4, [1 - 2 * pc + both, 2 * (pc - both), both]) @ passed
        assert double[key] == pytest.approx(exact, abs=4 * double[f"se_{key}"])
