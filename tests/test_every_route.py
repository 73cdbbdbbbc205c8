"""The same data and question get the same estimate, interval and decision by every route."""

import json
import re
import tempfile
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy.stats import binomtest

import senspy_bayes as sb
from senspy_bayes.cli import main
from senspy_bayes.estimates.summary import variable_of
from senspy_bayes.families.base import option_names
from tests.examples import TASKS, simulated

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
PARTS = ("estimate", "lower", "upper")
LIMIT = {"d_prime0": 1.5}


def sums(table, counts):
    return table.groupby("shown")[counts].sum().to_numpy()


# The function of counts, given the table and its columns of counts.
FUNCTIONS = {
    "yesno": lambda t, c: sb.yesno(
        **dict(zip(np.ravel(sb.YesNo._usual_columns), sums(t, c).ravel(), strict=True)), **LIMIT
    ),
    "rating": lambda t, c: sb.rating(*sums(t, c)),
    "samediff": lambda t, c: sb.samediff(*sums(t, c).ravel(), **LIMIT),
    "dod": lambda t, c: sb.dod(*sums(t, c), **LIMIT),
    "twoac": lambda t, c: sb.twoac(*sums(t, c), test="similarity", **LIMIT),
    "paired": lambda t, c: sb.discrim(
        t[c[1]].sum(), sums(t, c).sum(), "2afc", two_sided=True, **LIMIT
    ),
    "forced_choice": lambda t, c: sb.discrim(t[c[1]].sum(), sums(t, c).sum(), "triangle", **LIMIT),
    "betabin": lambda t, c: sb.betabin(t[c[1]], t[c].sum(axis=1), "triangle", **LIMIT),
    "psychometric": lambda t, c: sb.psychometric(
        t["shown"], t[c[1]], t[c].sum(axis=1), guess=0.5, lapse="free"
    ),
}


def by_estimates(fit):
    """Return estimate, lower and upper for each row of every quantity."""
    found = {}
    for name, quantity in fit.design.quantities.items():
        rows = fit.estimates(name)[list(PARTS)].to_numpy()
        found |= zip(variable_of(fit.design, quantity).row_names, rows, strict=True)
    return found


def assert_same(found, expected):
    assert found.keys() <= expected.keys()
    for name, values in found.items():
        np.testing.assert_allclose(
            np.array(values, float), expected[name], 2e-3, 2e-3, err_msg=name
        )


def by_command(family, table, has_verdict):
    """Return what an analysis file gives, from the table saved as CSV."""
    keys = {name: getattr(family, name) for name in option_names(family)}
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    lines += ["format = 2", f'family = "{family.name}"', 'data = "t.csv"', 'method = "ml"']
    lines += [
        "subject = false",
        "crosscheck = false",
        *(["[[verdict]]", "d_prime0 = 1.5"] if has_verdict else []),
    ]
    table.to_csv("t.csv", index=False)
    Path("a.toml").write_text("\n".join(lines))
    with redirect_stdout(StringIO()) as printed:
        assert main(["run", "a.toml", "--json"]) == 0
    return json.loads(printed.getvalue())


def check_every_route(name, seed, trials):
    family, table = simulated(name, subjects=6, trials=trials, seed=seed)
    table = table.drop(columns="who").assign(half="all")
    fit = sb.Model(family, table, subject=False).fit("ml")
    expected, has_verdict = (
        by_estimates(fit),
        name not in ("psychometric", "simultaneity", "pairs", "mlds", "ranks"),
    )
    verdict = fit.verdict(**LIMIT).iloc[0] if has_verdict else None

    each = sb.fit_each(family, table, "half", conf_level=0.95).iloc[0]
    assert_same({n: each[[n, f"lower_{n}", f"upper_{n}"]] for n in expected}, expected)
    assert each["status"] == fit.status
    summary = fit.summary()[list(PARTS)]
    assert_same({n: row for n, row in summary.iterrows() if n in expected}, expected)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        fit.save("fit.nc")
        assert_same(by_estimates(loaded := sb.load("fit.nc")), expected)
        printed = by_command(family, table, has_verdict)
    for row in printed["summary"]:
        finite = [part for part in PARTS if np.isfinite(summary.loc[row["name"], part])]
        np.testing.assert_allclose(
            [row[p] for p in finite], summary.loc[row["name"], finite], 1e-6, 1e-9
        )
    if verdict is not None:
        assert_same({verdict["quantity"]: verdict[list(PARTS)]}, expected)
        assert loaded.verdict(**LIMIT)["verdict"].item() == verdict["verdict"]
        assert printed["verdict"][0]["rows"][0]["verdict"] == verdict["verdict"]
    if name in FUNCTIONS:
        result = FUNCTIONS[name](table, family.response)
        scalars = [n for n in expected if n in result]
        assert_same({n: [result[n], *result[f"ci_{n}"]] for n in scalars}, expected)
        assert_same(by_estimates(result["fit"]), expected)
        if verdict is not None and name != "rating":
            assert result["outcome"] == verdict["outcome"]
            assert result["p_value"] == pytest.approx(verdict["p_value"], abs=1e-6)


@pytest.mark.parametrize("name", TASKS)
@given(seed=st.integers(0, 10_000), trials=st.sampled_from([20, 4, 60]))
@settings(max_examples=2)
def test_every_route_gives_one_answer(name, seed, trials):
    check_every_route(name, seed, trials)


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS)
@given(seed=st.integers(0, 10_000), trials=st.integers(2, 60))
@settings(max_examples=8)
def test_every_route_gives_one_answer_to_many_tables(name, seed, trials):
    check_every_route(name, seed, trials)


@pytest.mark.parametrize(("correct", "total", "upper"), [(15, 30, 2.432), (45, 90, 2.003)])
def test_one_count_has_the_exact_interval_everywhere(correct, total, upper, command):
    exact = sb.rescale("triangle", pc=binomtest(correct, total).proportion_ci().high)["d_prime"]
    assert exact == pytest.approx(upper, abs=0.02)
    words = f"discrim triangle {correct} {total} --json"
    found = [
        command(words).json["ci_d_prime"][1],
        command(f"{words} --out out").json["summary"][0]["upper"],
        sb.discrim(correct, total, "triangle")["fit"].estimates("d_prime")["upper"].item(),
        sb.load("out/fit.nc").summary()["upper"].item(),
    ]
    assert found == pytest.approx([exact] * 4)
    page = Path("out/report.html").read_text(encoding="utf-8")
    shown = re.search(r"\(d′\) was \S+ \(95% CI \[\S+, \d+\.(\d+)\]", page)
    assert shown[0].endswith(f" {exact:.{len(shown[1])}f}]")


@pytest.mark.parametrize("limit", ["--pd0 0.3", "--d-prime0 1.5"])
def test_a_limit_means_similarity_from_counts_and_from_a_file(limit, command):
    pd.DataFrame({"correct": [20], "total": [60]}).to_csv("panel.csv", index=False)
    commands = (
        "discrim triangle 20 60",
        "discrim triangle panel.csv",
        "fit triangle panel.csv --response correct --trials total --method ml --no-crosscheck",
    )
    for words in commands:
        printed = " ".join(command(f"{words} {limit}").out.split())
        assert "The products are similar" in printed
        assert "The risk of a false “similar”" in printed
    assert "is within the limit" in command(f"{commands[0]} {limit} --test difference").out


@pytest.mark.parametrize("filed", ["once", "thrice", None])
def test_groups_share_noise_trials_as_the_conditions_of_a_model_do(filed):
    table = {"studied": [filed, "once", "twice", "thrice"], "old": [0, 1, 1, 1]}
    table |= {"k": [20, 60, 80, 92], "n": [100] * 4}
    found = sb.fit_each(sb.YesNo(stimulus="old", response="k", trials="n"), table, "studied")
    assert sorted(found["d_prime"]) == pytest.approx([1.095, 1.683, 2.247], abs=1e-3)
    assert any("used as the reference" in note for note in found.attrs["notes"]) == bool(filed)


@pytest.mark.parametrize("name", ["file", "participant"])
def test_nobody_borrows_another_persons_noise_trials(name):
    table = {name: ["A", "A", "B"], "old": [0, 1, 1], "k": [20, 60, 80], "n": 100}
    found = sb.fit_each(sb.YesNo(stimulus="old", response="k", trials="n"), table, name)
    assert found["d_prime"].isna().tolist() == [False, True]
