"""A compiled density that is wrong, or cannot be had, must never reach the user."""

from dataclasses import replace

import numpy as np
import pytest
from llvmlite import binding
from scipy import stats

import senspy_bayes as sb
from senspy_bayes.engines.llvm import autodiff, machine
from senspy_bayes.engines.llvm.machine import CompiledDensity
from senspy_bayes.engines.sample import density, nuts
from senspy_bayes.engines.sample.accelerator import AcceleratorError, checked_density
from senspy_bayes.engines.sample.pilot import run_pilot
from senspy_bayes.engines.settings import Settings
from tests.examples import hierarchical, simulated

CORRECT, TRIALS = 14, 20


def preference():
    family = sb.PairedComparison(response="first", trials="n")
    return sb.Model(family, {"first": [CORRECT], "n": [TRIALS]}, priors={"d_prime": "Normal(0, 2)"})


def spoil_the_data(monkeypatch):
    compile_steps = density.compile_steps

    def spoilt(*arguments):
        compiled = compile_steps(*arguments)
        return replace(compiled, tables=np.where(compiled.tables == CORRECT, 3, compiled.tables))

    monkeypatch.setattr(density, "compile_steps", spoilt)


def hide_a_symbol(monkeypatch):
    address = binding.address_of_symbol
    monkeypatch.setattr(
        binding, "address_of_symbol", lambda s: None if s == "calloc" else address(s)
    )
    monkeypatch.setattr(machine, "_compile", machine._compile.__wrapped__)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "reason"), [(spoil_the_data, "differed from NumPy's"), (hide_a_symbol, "'calloc'")]
)
def test_a_fault_gives_the_right_posterior_through_pymc(fault, reason, monkeypatch):
    fault(monkeypatch)
    fit = preference().fit(seed=1, progress=False)
    assert any("through PyMC" in note and reason in note for note in fit.notes)
    grid = np.linspace(-3, 5, 10_000)
    exact = stats.norm.pdf(grid, 0, 2) * stats.binom.pmf(
        CORRECT, TRIALS, stats.norm.cdf(grid / 2**0.5)
    )
    found = stats.kstest(
        fit.draws()["d_prime"], lambda x: np.interp(x, grid, exact.cumsum() / exact.sum())
    )
    assert found.statistic < 0.05


def test_a_wrong_gradient_is_found_though_the_value_is_right(monkeypatch):
    pull = autodiff._pull

    def slightly_off(node, position, adjoint):
        slope = pull(node, position, adjoint)
        return autodiff.apply("mul", slope, 1.001) if node.op == "sqrt" else slope

    monkeypatch.setattr(autodiff, "_pull", slightly_off)
    design = hierarchical("yesno").design
    with pytest.raises(AcceleratorError, match="gradient differed"):
        checked_density(design, run_pilot(design))


def test_a_fault_in_the_tails_alone_is_found(monkeypatch):
    design, call = hierarchical("yesno").design, CompiledDensity.__call__
    pilot = run_pilot(design)

    def clipped(self, x):
        return call(self, np.clip(x, pilot.centre - 3, pilot.centre + 3))

    monkeypatch.setattr(CompiledDensity, "__call__", clipped)
    with pytest.raises(AcceleratorError, match="around the pilot"):
        checked_density(design, pilot)


def test_a_fault_that_only_the_sampler_meets_is_found_at_the_draws(monkeypatch):
    def shifted(self, inward, outward):
        return replace(self, tables=np.where(self.tables == CORRECT, 13, self.tables))

    monkeypatch.setattr(CompiledDensity, "preconditioned", shifted)
    with pytest.raises(AcceleratorError, match="at the draws"):
        nuts.sample_nuts(preference().design, Settings(draws=20, tune=20), progress=False)


def test_an_equation_that_cannot_be_traced_is_declined():
    class Clipped(sb.PairedComparison):
        def log_probs(self, ops, values, stimulus):
            found = super().log_probs(ops, values, stimulus)
            return ops.concatenate([found[..., 0][..., None], found[..., 1:]])

    design = sb.Model(Clipped(response="first", trials="n"), {"first": [3], "n": [9]}).design
    with pytest.raises(AcceleratorError, match="could not be compiled"):
        checked_density(design, run_pilot(design))


@pytest.mark.parametrize(
    ("formulas", "priors"),
    [
        ({"d_prime": "C(level)", "gaps": "C(level) + half"}, {"d_prime": "Uniform(-1, 4)"}),
        ({"d_prime": "C(level) * x + (1 | level)", "gaps": "x + (1 + x || who)"}, {}),
        ({"criterion": "0 + x:half + (0 + x | level:half)"}, {"coef(criterion)": "Gamma(2, 2)"}),
    ],
)
def test_awkward_designs_compile_to_the_density_of_numpy(formulas, priors):
    family, table = simulated("rating", subjects=57, trials=5, spread=0.3)
    rng = np.random.default_rng(0)
    table = table.assign(level=np.arange(len(table)) // 2 % 19, x=rng.normal(1e3, 1, len(table)))
    design = sb.Model(
        family, table.assign(x=table["x"] - 1e3 * bool(priors)), formulas, priors=priors
    ).design
    pilot = run_pilot(design)
    assert pilot.sound
    assert np.isfinite(checked_density(design, pilot)(pilot.centre)[0])
