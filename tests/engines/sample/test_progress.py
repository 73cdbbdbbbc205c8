"""What someone sees while a fit runs, and what Ctrl-C leaves them."""

import time

import nutpie
import pytest

import senspy_bayes as sb
from senspy_bayes.engines.sample import nuts
from tests.examples import hierarchical


def interrupt(monkeypatch, ready):
    """Make Ctrl-C arrive once `ready(chains)` holds."""
    sample, latest = nutpie.sample, []

    def wait():
        while not (latest and ready(latest[-1])):
            time.sleep(0.01)
        raise KeyboardInterrupt

    def interrupted(*arguments, **options):
        sampler = sample(*arguments, **{**options, "progress_callback": latest.append})
        sampler.wait = wait
        return sampler

    monkeypatch.setattr(nutpie, "sample", interrupted)


def test_ctrl_c_keeps_the_finished_draws(monkeypatch, tmp_path):
    model = hierarchical("yesno", subjects=6)
    whole = model.fit(seed=1).summary()
    interrupt(monkeypatch, lambda chains: max(c.finished_draws for c in chains) > 2000)
    with pytest.warns(sb.FitWarning) as caught:
        fit = model.fit(seed=1, draws=100_000)
    assert any("interrupted" in str(warning.message) for warning in caught)
    assert 1000 < len(fit.draws()) < 400_000
    assert (abs(fit.summary()["estimate"] - whole["estimate"]) < 0.25 * whole["sd"]).all()
    fit.save(tmp_path / "fit.nc")
    assert sb.load(tmp_path / "fit.nc").summary().equals(fit.summary())


@pytest.mark.parametrize("options", [{"tune": 100_000}, {"draws": 100_000, "progress": False}])
def test_ctrl_c_stops_a_warm_up_and_a_fit_that_nobody_watches(monkeypatch, options):
    interrupt(monkeypatch, lambda chains: max(c.finished_draws for c in chains) > 1000)
    with pytest.raises(KeyboardInterrupt):
        hierarchical("yesno", subjects=6).fit(seed=1, **options)


@pytest.mark.parametrize("progress", [True, False])
def test_a_second_run_is_announced_with_its_reason(monkeypatch, capsys, progress):
    slow = iter([True, False])
    monkeypatch.setattr(nuts, "_mixes_slowly", lambda draws: next(slow))
    hierarchical("paired").fit(seed=1, progress=progress)
    said = "Sampling again with twice the length, because the chains mixed slowly.\n"
    assert capsys.readouterr() == ("", said if progress else "")
