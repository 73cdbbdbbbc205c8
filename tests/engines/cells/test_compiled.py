import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import senspy_bayes as sb
from senspy_bayes.engines.cells.compiled import CompiledCells, fastest
from senspy_bayes.engines.llvm import machine
from senspy_bayes.engines.marginal.likelihood import MarginalLikelihood
from senspy_bayes.engines.marginal.starts import pooled_start
from tests import examples

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")


def cells_of(model):
    design = model.design
    return MarginalLikelihood(design, pooled_start(design)[design.discrete], False).cells


@pytest.mark.parametrize("count", [1, 7, 8, 19])
def test_yes_no_cells_have_the_probits_derivatives(count):
    cells = cells_of(examples.hierarchical("yesno")).of_cells(np.arange(count))
    compiled, rng = CompiledCells.of(cells), np.random.default_rng(count)
    working, shifts = rng.normal(0, 4, (count, 2)), rng.normal(size=(count, count, 2))
    weights = np.column_stack([cells.stimulus[:, 0] - 0.5, -np.ones(count)])

    def probit(z):
        """Return the log-likelihood and its two derivatives in z."""
        signed = z[..., None] * [-1, 1]
        logs = stats.norm.logcdf(signed)
        ratio = np.exp(stats.norm.logpdf(signed) - logs)
        terms = logs, ratio * [-1, 1], -ratio * (ratio + signed)
        return [(term * cells.counts[:, None]).sum(axis=-1) for term in terms]

    value, slope, bend = probit(np.vecdot(working, weights)[:, None])
    found = compiled.at(working)
    assert found[0] == pytest.approx(value[:, 0], rel=1e-12)
    assert found[1] == pytest.approx(slope * weights, rel=1e-10)
    outer = weights[:, :, None] * weights[:, None]
    assert found[2] == pytest.approx(bend[..., None] * outer, rel=1e-9)
    value, slope, _ = probit(np.matvec(working[:, None] + shifts, weights))
    found = compiled.around(working, shifts, slopes=True)
    assert found[0] == pytest.approx(value, rel=1e-12)
    assert found[1] == pytest.approx(weights.T[..., None] * slope, rel=1e-10)


@pytest.mark.parametrize("name", sorted(set(examples.TASKS) - {"betabin", "ranks"}))
def test_each_family_compiles_to_what_its_jets_give(name):
    cells = cells_of(examples.hierarchical(name))
    compiled = fastest(cells)
    assert isinstance(compiled, CompiledCells)
    working = np.random.default_rng(0).normal(0, 2, (len(cells.counts), cells.width))
    with np.errstate(all="ignore"):
        expected = cells.at(working)
    for ours, theirs in zip(compiled.at(working), expected, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-4, abs=1e-7)


def test_a_cell_without_a_likelihood_has_no_slope_and_spoils_no_other():
    cells = cells_of(examples.hierarchical("yesno")).of_cells(np.arange(3))
    value, first, second = CompiledCells.of(cells).at(np.array([[1, 0], [np.nan, 0], [1, np.inf]]))
    assert np.isfinite(value[0]) and first[0].all() and (value[1:] == -np.inf).all()
    assert not first[1:].any() and not second[1:].any()


def test_other_data_and_other_stimuli_need_no_new_code():
    family, table = examples.simulated("psychometric", spread=0.3)
    sb.Model(family, table, subject="who").fit("ml")
    compiled = machine._compile.cache_info().misses
    family, table = examples.simulated("psychometric", subjects=9, spread=0.5, seed=1)
    sb.Model(family, table.eval("shown = 3 * shown + 20"), subject="who").fit("ml")
    assert machine._compile.cache_info().misses == compiled


def test_compiled_cells_can_be_sent_to_another_process():
    cells = cells_of(examples.hierarchical("yesno"))
    compiled, working = fastest(cells), np.ones((len(cells.counts), 2))
    compiled.at(working)
    assert pickle.loads(pickle.dumps(compiled)).at(working)[0] == pytest.approx(
        cells.at(working)[0]
    )


@dataclass(frozen=True)
class WithNumPy(sb.YesNo):
    def log_probs(self, ops, values, stimulus):
        return super().log_probs(ops, values, np.round(stimulus))


@dataclass(frozen=True)
class TracedWrongly(sb.YesNo):
    def log_probs(self, ops, values, stimulus):
        slip = 0 if isinstance(stimulus, np.ndarray) else 1e-3
        return super().log_probs(ops, values, stimulus + slip)


@pytest.mark.parametrize("kind", [WithNumPy, TracedWrongly])
def test_a_family_that_compiles_wrongly_or_not_at_all_keeps_its_jets(kind):
    cells = cells_of(examples.hierarchical("yesno"))
    cells = replace(cells, family=kind(stimulus="shown", response=["n0", "n1"]))
    assert fastest(cells) is cells
