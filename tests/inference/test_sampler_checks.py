import pytest

import senspy_bayes as sb


def test_advice_on_divergences_suits_the_model_and_the_run():
    # With every answer "same", this posterior is a funnel that no step size gets through.
    family = sb.SameDifferent(stimulus="pair", response=["same", "different"], rule="independent")
    model = sb.Model(family, {"pair": [0, 1], "same": [30, 30], "different": [0, 0]})
    with pytest.warns(sb.FitWarning):
        fit = model.fit(target_accept=0.99, seed=1)
    assert "have been missed. Try engine='numpy', or tighter priors." in " ".join(fit.doubts)
