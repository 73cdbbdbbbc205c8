import numpy as np
import pytest
from scipy.stats import norm

import senspy_bayes as sb
from tests.examples import simulated

FAMILY, TABLE = simulated("yesno", subjects=14, trials=40, spread=0.3)
WRONG = {"d_prime": "Normal(0, 0.03)"}


def test_the_three_routes_agree_on_a_sound_fit():
    row = sb.Model(FAMILY, TABLE).fit(seed=1).crosscheck().iloc[0]
    expected = np.diff(norm.ppf(TABLE.groupby("shown")["n1"].mean() / 40)).item()
    assert [row["closed_form"], row["ml"]] == pytest.approx([expected] * 2, abs=1e-8)
    assert row["posterior"] == pytest.approx(expected, abs=0.02)
    assert row["agrees"]


@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
@pytest.mark.parametrize(("method", "subject"), [("bayes", None), ("map", None), ("bayes", "who")])
def test_a_wrong_tight_prior_is_flagged(method, subject):
    table = sb.Model(FAMILY, TABLE, subject=subject, priors=WRONG).fit(method, seed=1).crosscheck()
    agrees = table.query("level == 'population'").set_index("quantity")["agrees"]
    assert agrees.to_dict() == {"d_prime": False, "criterion": True}


def test_a_closed_form_that_ml_does_not_equal_is_flagged(monkeypatch):
    monkeypatch.setattr(sb.measures, "d_prime", lambda h, f: norm.ppf(h) - norm.ppf(f) + 1e-3)
    assert list(sb.Model(FAMILY, TABLE).fit("ml", seed=1).crosscheck()["agrees"]) == [False, True]
