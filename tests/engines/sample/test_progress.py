"""What someone sees while a fit runs, and what Ctrl-C leaves them."""

import signal
import time

import nutpie
import pymc as pm
import pytest

import senspy_bayes as sb
from senspy_bayes.engines.sample import nuts
from tests.examples import hierarchical, pooled, simulated
from tests.pymc_support import UNCOMPILED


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


@pytest.fixture
def at_a_terminal():
    """Handle Ctrl-C as usual: a shell starts its background jobs with the signal ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def pressing_at(at):
    """Return options with which PyMC's own sampler, uncompiled, gets a real Ctrl-C at a draw."""

    def press(trace, draw):
        if (draw.chain, draw.draw_idx) == (0, at):
            signal.raise_signal(signal.SIGINT)

    own = {"nuts_sampler": "pymc", "cores": 1, "compile_kwargs": UNCOMPILED, "callback": press}
    return {"seed": 1, "tune": 20, "backend": "pymc", "sampler_options": own}


@pytest.mark.usefixtures("at_a_terminal")
def test_ctrl_c_through_pymc_keeps_the_finished_draws():
    with pytest.warns(sb.FitWarning) as caught:
        fit = pooled("paired").fit(**pressing_at(80))
    assert any("interrupted" in str(warning.message) for warning in caught)
    assert 50 <= len(fit.draws()) <= 61


@pytest.mark.parametrize(("at", "progress"), [(5, True), (80, False)])
@pytest.mark.usefixtures("at_a_terminal")
def test_ctrl_c_through_pymc_stops_a_warm_up_and_a_fit_that_nobody_watches(at, progress):
    with pytest.raises(KeyboardInterrupt):
        pooled("paired").fit(**pressing_at(at), progress=progress)


def test_chains_that_nutpie_pads_are_cut_to_what_is_finished_and_stop_a_batch(monkeypatch):
    model = pooled("paired")
    trace = model.fit(seed=1, draws=200).idata.filter(lambda node: "prior" not in str(node.name))
    posterior = trace["posterior"].to_dataset().drop_attrs()
    trace["posterior"] = posterior.where((posterior["draw"] < 150) & (posterior["chain"] != 1))
    monkeypatch.setattr(pm, "sample", lambda **options: trace)
    with pytest.warns(sb.FitWarning) as caught:
        model.fit(seed=1, draws=200, backend="pymc")
    assert any("the 450 draws that were finished" in str(each.message) for each in caught)
    family, table = simulated("paired")
    with pytest.raises(KeyboardInterrupt):  # Only PyMC has this prior.
        sb.fit_each(family, table, "half", "bayes", priors={"d_prime": "Laplace(0, 1)"}, draws=200)


@pytest.mark.parametrize("change", ["arguments", "name"])
def test_a_nutpie_with_another_private_constructor_is_served_by_its_public_route(
    monkeypatch, change
):
    expected = pooled("yesno").fit("ml").summary()["estimate"]
    if change == "name":
        monkeypatch.delattr(nutpie.compile_pymc, "CompiledPyMCModel")
    else:
        monkeypatch.setattr(nutpie.compile_pymc, "CompiledPyMCModel", lambda *, required: None)
    found = pooled("yesno").fit(seed=1).summary()["estimate"]
    assert list(found) == pytest.approx(list(expected), abs=0.02)
