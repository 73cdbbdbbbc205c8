"""Questions from options and from analysis files, against the same ones in Python."""

from html import unescape
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from pytest import approx

import senspy_bayes as sb
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
QUICK = "--method ml --no-crosscheck"
TABLE = pd.DataFrame(
    {
        "group": list("aaabbb") * 2,
        "day": ["mon"] * 6 + ["tue"] * 6,
        "dose": [1, 2, 4] * 4,
        "k": [62, 70, 85, 66, 77, 90, 60, 72, 83, 75, 85, 95],
        "n": 100,
    }
)
FORMULA = "group * day + dose"
PAIRED = f"fit paired table.csv --response k --trials n {QUICK}"


def test_every_argument_is_an_option_and_a_key(command):
    TABLE.to_csv("table.csv", index=False)
    options = ["--formula", f"d_prime ~ {FORMULA}", "--at", "dose = 1.5,3", "--mean", "geometric"]
    options += [
        "--estimate",
        "d_prime ~ group",
        "--contrast",
        "group * day",
        "--reference",
        "b,mon",
    ]
    options += ["--scale", "ratio", "--adjust", "holm", "--test", "difference ~ day"]
    found = command(f"{PAIRED} --statistic likelihood --json --out out", *options).json
    fit = sb.Model(sb.PairedComparison(response="k", trials="n"), TABLE, {"d_prime": FORMULA})
    fit, at = fit.fit("ml"), {"dose": [1.5, 3]}
    ratios = {"reference": ["b", "mon"], "scale": "ratio", "adjust": "holm"}
    expected = {
        "estimates": fit.estimates("d_prime", "group", at=at, mean="geometric"),
        "contrast": fit.contrast("d_prime", ["group", "day"], at=at, **ratios),
        "verdict": fit.verdict("difference", by="day", at=at, adjust="holm"),
    }
    again = command("run out/analysis.toml --json").json
    for kind, table in expected.items():
        pd.testing.assert_frame_equal(
            pd.DataFrame(found[kind][0]["rows"]), table, check_dtype=False
        )
        assert again[kind] == found[kind]


@pytest.mark.slow
def test_trends_and_terms_are_printed_saved_and_repeated(command):
    TABLE.to_csv("table.csv", index=False)
    options = ["--formula", "group * dose + day", "--trend", "d_prime ~ dose | group"]
    options += ["--estimate", "d_prime: dose, d_prime: group[b]:dose"]
    printed = command(f"{PAIRED} --anova --contrast group --trend-over dose --out out", *options)
    family = sb.PairedComparison(response="k", trials="n")
    fit = sb.Model(family, TABLE, "group * dose + day").fit("ml")
    expected = {
        "trend": fit.trend("d_prime", over="dose", by="group"),
        "contrast": fit.contrast("d_prime", "group", trend_over="dose"),
        "anova": fit.anova(),
        "estimates": fit.estimates(["d_prime: dose", "d_prime: group[b]:dose"]),
    }
    again = command("run out/analysis.toml --json").json
    for kind, table in expected.items():
        numbers = table.select_dtypes("number").replace(float("inf"), None).dropna(axis="columns")
        for found in (pd.DataFrame(again[kind][0]["rows"]), pd.read_csv(f"out/{kind}.csv")):
            pd.testing.assert_frame_equal(found[list(numbers)], numbers, check_dtype=False)
    page = unescape(Path("out/report.html").read_text("utf-8"))
    for heading in (
        "Estimates of the trend in d′ over dose",
        "Differences in the trend in d′ over dose between the groups",
        "Tests of the model's terms",
    ):
        assert heading in printed.out
        assert heading in page
    by_option = command(f"{PAIRED} --trend d_prime~group --over dose --json", *options[:2])
    assert by_option.json["trend"] == again["trend"]


@pytest.mark.parametrize("asked", ["anova = true", "[anova]", "[[anova]]"])
def test_the_terms_need_no_arguments(command, asked):
    TABLE.to_csv("table.csv", index=False)
    keys = 'format = 2\nfamily = "paired"\ndata = "table.csv"\nresponse = "k"\ntrials = "n"\n'
    keys += f'method = "ml"\ncrosscheck = false\nformulas = "{FORMULA}"\n{asked}\n'
    Path("a.toml").write_text(f'{keys}[[trend]]\nover = "dose"\n')
    found = command("run a.toml --json").json
    assert len(found["anova"][0]["rows"]) == 4
    assert [each["name"] for each in found["trend"]] == ["d_prime"]


def test_groups_fitted_alone_get_thresholds(command):
    words = (
        "fit psychometric --stimulus level --response right --trials n --guess 0.5 --lapse 0 "
        "--by observer"
    )
    path = ROOT / "tests" / "cases" / "two_observers.csv"
    rows = command(f"{words} --threshold 0.75 --json --out out", path).json["each"]
    assert [row["threshold"] for row in rows] == approx([2.835, 3.503], abs=5e-4)
    assert "A         2.83 [" in command("run out/analysis.toml").out
    assert "threshold(0.8)" in command(f"{words} --threshold 0.6,0.8", path).out
    assert command(f"{words} --threshold 0.75~observer", path).status == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--estimate d_prime --at dose", "--at needs a column and its values"),
        ("--estimate d_prime --at day=sun", "no 'sun' in column"),
        ("--trend day", "holds labels"),
        ("--contrast day --trend-over dose", "cannot show how their trends differ"),
        ("--estimate d_prime,d_prime:dos", "Did you mean 'd_prime: dose'"),
        ("--over dose", "--over needs --trend"),
        ("--anova --by day", "takes no --anova"),
        ("--contrast day --adjust holm", "posterior has none"),
        ("--test difference --statistic exact", "test with a p-value"),
        ("--estimate d_prime --adjust holm", "needs --contrast or --ranking or --test"),
    ],
)
def test_a_slip_is_found_before_the_fit(command, monkeypatch, options, message):
    TABLE.to_csv("table.csv", index=False)
    monkeypatch.delattr(sb.Model, "fit")
    finished = command(
        f"fit paired table.csv --response k --trials n --formula d_prime~day+dose {options}"
    )
    assert finished.status == 2
    assert message in finished.err


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    task=st.sampled_from(["triangle", "2afc", "paired", "yesno"]),
    test=st.sampled_from(["difference", "similarity"]),
    n=st.integers(8, 70),
    shares=st.tuples(st.floats(0.2, 1), st.floats(0, 0.6)),
)
def test_counts_a_table_and_the_command_give_one_verdict(command, task, test, n, shares):
    k, alarms = (round(n * share) for share in shares)
    asked = {"test": test, "d_prime0": 1.0 if test == "similarity" else None}
    trials = pd.DataFrame({"old": 1, "said": [1] * k + [0] * (n - k)})
    if task == "yesno":
        noise = pd.DataFrame({"old": 0, "said": [1] * alarms + [0] * (n - alarms)})
        trials, family = pd.concat([trials, noise]), sb.YesNo(stimulus="old", response="said")
        counts = {"misses": n - k, "false_alarms": alarms, "correct_rejections": n - alarms}
        expected = sb.yesno(hits=k, **counts, **asked)
    elif task == "paired":
        family = sb.PairedComparison(response="said")
        expected = sb.discrim(k, n, "2afc", two_sided=True, **asked)
    else:
        family, expected = sb.ForcedChoice(task, response="said"), sb.discrim(k, n, task, **asked)
    trials.to_csv("trials.csv", index=False)
    words = f"fit {task} trials.csv --response said --test {test} {QUICK} --json"
    more = ["--stimulus", "old"] if task == "yesno" else []
    more += ["--d-prime0", 1] if test == "similarity" else []
    printed = command(words, *more).json["verdict"][0]["rows"][0]
    for found in (sb.Model(family, trials).fit("ml").verdict(**asked).iloc[0], printed):
        assert found["p_value"] == approx(expected["p_value"])
        assert (found["outcome"], found["verdict"]) == (expected["outcome"], expected["verdict"])


def test_a_quantity_reaches_a_value_from_the_command_line_to_the_report(command):
    TABLE.to_csv("table.csv", index=False)
    asked = ["--formula", "group + dose", "--threshold", "d_prime = 1 ~ group", "--over", "dose"]
    finished = command(f"{PAIRED} --contrast group --reaches 1 --out out", *asked)
    fit = sb.Model(sb.PairedComparison(response="k", trials="n"), TABLE, "group + dose").fit("ml")
    start, end = (
        fit.estimates("d_prime", at={"dose": [0, 1]})["estimate"].to_numpy().reshape(2, 2).T
    )
    doses = (1 - start) / (end - start)
    written = pd.read_csv("out/threshold.csv")
    assert list(written)[:4] == ["performance", "quantity", "over", "group"]
    assert written["estimate"].tolist() == approx(doses)
    assert f"For group a, d′ reaches 1 when dose is about {doses[0]:.2f} (95%" in finished.out
    assert "Differences in the dose at which d′ reaches 1 between the groups" in finished.out
    assert "The dose at which d′ reaches 1" in Path("out/report.html").read_text(encoding="utf-8")
    (again,) = command("run out/analysis.toml --json").json["contrast"]
    assert again["rows"][0]["estimate"] == approx(doses[1] - doses[0])


def test_a_population_is_asked_about_and_named_in_the_heading(command):
    line = "fit psychometric --stimulus ng_L --response Correct --log-x --guess 0.3333"
    line += f" --subject Assessor {QUICK} --threshold 0.4"
    table = str(ROOT / "tests" / "cases" / "tca.csv")
    assert "by quantile of the assessors" in command(line, table, "--quantile", "0.1,0.5").out
    assert "on the mean curve of" in command(line, table, "--average-over", "Assessor").out
