"""The family that CONTRIBUTING.md defines, outside the package, gets all that ours do."""

import re

import numpy as np
import pandas as pd
import pytest

import senspy_bayes as sb
from senspy_bayes.families.registry import FAMILIES
from senspy_bayes.numerics.ops import Ops
from tests.helpers import ROOT, code_blocks, refusal

TABLE = {"old": [0, 1], "yes": [60, 210], "n": [300, 300]}
BIAS, DETECT = 0.2, (0.7 - 0.2) / (1 - 0.2)


@pytest.fixture(scope="module")
def family():
    (code,) = (code for kind, code in code_blocks(ROOT / "CONTRIBUTING.md") if kind == "python")
    assert len(code.splitlines()) <= 40
    names = {"__name__": __name__}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        exec(code, names)
    yield names["HighThreshold"](stimulus="old", response="yes", trials="n")
    del FAMILIES["high_threshold"]


@pytest.mark.parametrize("engine", ["numpy", "pymc"])
@pytest.mark.parametrize(("method", "tolerance"), [("ml", 1e-6), ("map", 1e-6), ("bayes", 0.01)])
def test_both_engines_reach_the_closed_form(family, method, engine, tolerance):
    fit = sb.Model(family, TABLE).fit(method, engine=engine, seed=1)
    np.testing.assert_allclose(fit.summary()["estimate"], [DETECT, BIAS], atol=tolerance)
    assert fit.estimates("hit_rate")["estimate"].item() == pytest.approx(0.7, abs=tolerance)


def test_a_hierarchy_is_fitted_drawn_saved_and_reported(family, tmp_path):
    rng = np.random.default_rng(1)
    detect = 1 / (1 + np.exp(-rng.normal(0.5, 0.7, 20)))
    rates = np.column_stack([np.full(20, BIAS), BIAS + (1 - BIAS) * detect]).ravel()
    table = pd.DataFrame({"who": np.arange(40) // 2, "old": [0, 1] * 20, "n": 200})
    fit = sb.Model(family, table.assign(yes=rng.binomial(200, rates)), subject="who").fit(seed=1)
    assert fit.diagnose().ok
    np.testing.assert_allclose(fit.estimates("detect", by="who")["estimate"], detect, atol=0.11)
    assert fit.plot().has_data()
    fit.save(tmp_path / "fit.nc")
    sb.load(tmp_path / "fit.nc").report(tmp_path / "report.html")
    assert "Detect was 0.6" in (tmp_path / "report.html").read_text("utf-8")


def test_an_override_that_nothing_would_call_is_refused(family):
    class Mistaken(type(family)):
        def answer_column(self, table):
            return 1 - table[self.response]

    mistaken = Mistaken(stimulus="old", response="yes", trials="n")
    assert "name it '_answer_column'" in refusal(sb.Model, mistaken, TABLE)


def test_a_value_for_each_item_needs_a_scaling_family(family):
    class Mistaken(type(family)):
        def parameters(self):
            return (sb.Parameter("detect", by_item=True), *super().parameters()[1:])

    mistaken = Mistaken(stimulus="old", response="yes", trials="n")
    assert "must subclass" in refusal(sb.Model, mistaken, TABLE)


def test_the_guide_lists_every_operation():
    guide = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    listed = re.findall(r"`(\w+)`", guide.split("The operations are")[1].split(".")[0])
    assert sorted(listed) == sorted(name for name in vars(Ops) if not name.startswith("_"))


def test_a_parameter_with_no_prior_is_held(family):
    class Unbiased(type(family)):
        def parameters(self):
            return (super().parameters()[0], sb.Parameter("bias", sb.Link("logit")))

    fit = sb.Model(Unbiased(stimulus="old", response="yes", trials="n"), TABLE).fit("ml")
    assert fit.summary()["estimate"].to_dict() == pytest.approx({"detect": (0.7 - 0.5) / 0.5})


def test_loading_asks_for_a_family_that_is_not_registered(family, tmp_path, monkeypatch):
    sb.Model(family, TABLE).fit("ml").save(tmp_path / "fit.nc")
    monkeypatch.delitem(FAMILIES, "high_threshold")
    # A family whose name differs only in its spelling is another model.
    monkeypatch.setitem(FAMILIES, "like", type("HighThreshold", (sb.YesNo,), {"name": "like"}))
    message = refusal(sb.load, tmp_path / "fit.nc")
    assert "'high_threshold', is not registered. Before loading, import the module" in message


def test_a_family_cannot_be_registered_in_the_place_of_one_of_ours():
    class Lenient(sb.YesNo):
        pass

    assert "Lenient needs a `name` of its own" in refusal(sb.register_family, Lenient)
    assert FAMILIES["yesno"] is sb.YesNo
