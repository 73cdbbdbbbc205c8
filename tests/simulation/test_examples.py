"""The tables that come with the package."""

import pandas as pd
import pytest
from scipy.stats import norm, ttest_1samp

import senspy_bayes as sb
from scripts.make_examples import EXAMPLES, MODELS, ONLY_SHIPPED


def test_the_shipped_tables_are_those_that_the_script_simulates():
    names = set(sb.example()["name"])
    assert names == {path.stem for path in EXAMPLES.iterdir()}
    in_models = {path.stem.removeprefix("simulated_"): path for path in MODELS.glob("*.csv")}
    assert names == {*ONLY_SHIPPED, *in_models}
    for name in names:
        expected = ONLY_SHIPPED[name]() if name in ONLY_SHIPPED else pd.read_csv(in_models[name])
        pd.testing.assert_frame_equal(pd.DataFrame(sb.example(name)), expected)


def test_the_study_of_memory_has_its_interaction():
    table = sb.example("memory")
    said_old = (table["answer"] == "old").groupby([table[c] for c in list(table)[:4]]).sum()
    z = ((said_old + 0.5) / 31).map(norm.ppf).unstack()
    d = (z["old"] - z["new"]).unstack([1, 2])
    interaction = d["divided", "long"] - d["divided", "short"] - d["full", "long"]
    test = ttest_1samp(interaction + d["full", "short"], 0)
    low, high = test.confidence_interval()
    assert low < -0.6 < high < 0


def test_an_example_and_what_is_made_of_it_say_that_it_is_simulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = sb.example("twoac")
    family = sb.TwoAC(response="preferred", count="n", levels=["current", "neither", "new"])
    sb.Model(family, table, "segment").fit("ml").save("fit.nc")
    fit = sb.load("fit.nc")
    fit.report("full.html")
    for shown in (repr(table), repr(fit), (tmp_path / "full.html").read_text(encoding="utf-8")):
        assert "These data are simulated" in shown


def test_a_wrong_name_gets_the_right_ones():
    with pytest.raises(sb.DataError, match=r"Did you mean 'memory'.*'simultaneity'"):
        sb.example("memroy")
