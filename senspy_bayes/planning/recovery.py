"""Whether a model's estimates and intervals find known values in data like the user's."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from senspy_bayes.checks.row_words import row_words
from senspy_bayes.design.cells import Cells
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.items.ballots import have_same_ballots
from senspy_bayes.design.likelihood import draw_cells
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.tabulate import tabulate
from senspy_bayes.engines.settings import Settings, make_settings
from senspy_bayes.estimates.summary import (
    Variable,
    constant_rows,
    named_estimand,
    summary_variables,
    variable_of,
)
from senspy_bayes.fit import Fit
from senspy_bayes.fitting.run import check_engine
from senspy_bayes.inference.estimands import Estimand, joined, log_likelihood_of
from senspy_bayes.inference.posterior import summarise_draws
from senspy_bayes.model import Model
from senspy_bayes.planning import refit
from senspy_bayes.planning.calibration import LOGLIK, Recovery, Refitted
from senspy_bayes.simulation.true_values import new_studies, values_by_name
from senspy_bayes.support.batches import run_batch
from senspy_bayes.support.errors import DataError, warn
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Message
from senspy_bayes.tables.labels import as_list
from senspy_bayes.tables.read import read_table

_TABLES_AT_ONCE = 250  # The unit of work that an executor gets, and by which the bar advances.


@described
def recovery(
    model: Model | Fit,
    values: object = "prior",
    *,
    method: str = "bayes",
    n_sim: int = 200,
    seed: int | None = None,
    conf_level: float = 0.95,
    quantities: Sequence[str] = (),
    simulator: Callable[[dict[str, float], int], object] | None = None,
    engine: str | None = None,
    draws: int = 500,
    chains: int = 2,
    executor: Executor | None = None,
    progress: bool = True,
) -> Recovery:
    """Simulate the model's table many times, refit each, and compare the fits with the truth.

    With ``values="prior"`` and ``method="bayes"`` this is simulation-based calibration: the rank
    of each true value among its posterior draws must be uniform. Otherwise it measures bias and
    coverage at the given values. Priors, and the direction of a curve, are the same in every fit.

    Parameters
    ----------
    model
        A `Model`, or a `Fit` for its model. Only the table's design matters, not its answers.
    values
        As for `Model.simulate`. Each simulation has new subjects, and its own draw of a posterior.
    quantities
        Derived quantities to check besides the rows of the summary.
    simulator
        A function of (values by name, seed) that returns a table, in place of `model.simulate`.
        It shows what becomes of the intervals if the data come from another process.

    References
    ----------
    Talts, Betancourt, Simpson, Vehtari and Gelman (2018), arXiv:1804.06788.

    Examples
    --------
    >>> import senspy_bayes as sb
    >>> model = sb.Model(sb.TwoAC(response=["a", "b", "c"]), {"a": [30], "b": [40], "c": [30]})
    >>> recovery(model, {"d_prime": 0.5, "tau": 0.6}, method="ml", seed=1).passed
    True
    """
    specification = getattr(model, "specification", None)
    if not isinstance(specification, Specification):
        raise DataError(f"`model` must be a Model or a Fit, not {model!r:.60}.")
    settings = make_settings(
        method=method, engine=engine, conf_level=conf_level, seed=seed, draws=draws, chains=chains
    )
    design, rng = specification.design, np.random.default_rng(settings.seed)
    _check_settings(design, settings, method)
    bayesian = settings.samples
    n_sim, extra = refit.checked_simulations(n_sim, design), tuple(as_list(quantities))
    analysed = design if settings.uses_priors else specification.without_priors.design
    names, estimand = _true_rows(design, analysed, extra)
    points = new_studies(design, values, n_sim, rng)
    if simulator is None:
        tables = draw_cells(design, points, rng)
    else:
        tables = _run_simulator(specification, simulator, points, rng)
    held = _with_true_choices(analysed, design, points)
    truth, ranked = estimand(points), bayesian and isinstance(values, str)
    # The log-likelihood's ranks expose even a fit that ignores the data.
    # Another simulator draws its own subjects, whose likelihood is unknown here.
    if ranked and not (simulator and design.groupings):
        names.append(LOGLIK)
        own = [replace(design, cells=t) if design.ranked else design for t in tables]
        fits = [log_likelihood_of(own[i], t.counts)(points[[i]]) for i, t in enumerate(tables)]
        truth = np.hstack([truth, np.vstack(fits)])
    found = _refit_all(held, settings, extra, tables, truth, executor=executor, progress=progress)
    words = row_words(held, _variables(held, extra))
    result = Recovery(names, truth, found, settings, ranked, {n: str(w) for n, w in words.items()})
    if result.failed:
        for each in result.notes:
            warn(each)
    return result


def _check_settings(design: Design, settings: Settings, method: str) -> None:
    check_engine(design, settings)
    if not settings.samples and settings.engine != "numpy":
        raise DataError(
            Message("`recovery` fits {@method=given} with {@engine='numpy'} only.", given=method)
        )


def _true_rows(
    simulated: Design, analysed: Design, extra: tuple[str, ...]
) -> tuple[list[str], Estimand]:
    """Return the rows that a refit estimates, and their estimand in the model that is simulated.

    The two models can differ, since a fit without priors may hold a parameter such as a lapse rate.
    """
    names = _rows(analysed, extra)[0]
    every, estimand = _rows(simulated, extra)
    return names, estimand.only(np.array([every.index(name) for name in names]))


def _with_true_choices(analysed: Design, simulated: Design, points: ParameterValues) -> Design:
    """Return the design to refit, with choices such as a curve's direction held at the truth."""
    choices = ParameterValues(np.zeros((1, analysed.size)))
    choices.fixed[0, analysed.discrete] = points.fixed[0, simulated.discrete]
    cells = replace(simulated.cells, rows=None, cell_of_row=None)
    return refit.with_choices_held(replace(analysed, cells=cells), choices)


def _refit_all(
    design: Design,
    settings: Settings,
    extra: tuple[str, ...],
    tables: list[Cells],
    truth: np.ndarray,
    *,
    executor: Executor | None,
    progress: bool,
) -> Refitted:
    """Fit each simulated table. Maxima without group terms are found many at a time."""
    size = 1 if settings.samples or design.groupings or design.ranked else _TABLES_AT_ONCE
    pieces = [
        (design, settings.with_seed(i), extra, tables[i : i + size], truth[i : i + size])
        for i in range(0, len(tables), size)
    ]
    parts = run_batch(
        _sample if settings.samples else _maximise,
        pieces,
        executor=executor,
        progress=progress,
        sizes=[len(piece[-1]) for piece in pieces],
    )
    return Refitted(*map(np.concatenate, zip(*parts, strict=True)))


def _variables(design: Design, extra: tuple[str, ...]) -> list[Variable]:
    variables = {variable.name: variable for variable in summary_variables(design)}
    variables |= {name: variable_of(design, design.quantity(name)) for name in extra}
    return list(variables.values())


def _rows(design: Design, extra: tuple[str, ...]) -> tuple[list[str], Estimand]:
    """Return the rows of the summary and the `extra` quantities, less those that are constant."""
    variables = _variables(design, extra)
    names, estimand = named_estimand(variables)
    free = np.flatnonzero(~constant_rows(design, variables))
    return [names[i] for i in free], estimand.only(free)


def _maximise(
    design: Design,
    settings: Settings,
    extra: tuple[str, ...],
    tables: list[Cells],
    truth: np.ndarray,
) -> Refitted:
    inference = refit.maxima(design, settings, tables)
    found = inference.summarise(_rows(design, extra)[1], settings.conf_level)
    status = np.where(inference.statuses == "not_converged", "failed", inference.statuses)
    ranks, errors = np.full_like(truth, np.nan), np.full(len(status), None)
    return Refitted(found.estimate, found.lower, found.upper, ranks, status, errors)


def _sample(
    design: Design,
    settings: Settings,
    extra: tuple[str, ...],
    tables: list[Cells],
    truth: np.ndarray,
) -> Refitted:
    design = replace(design, cells=tables[0])
    posterior = refit.try_posterior(design, settings)
    if isinstance(posterior, str):
        nothing = np.full_like(truth, np.nan)
        error = np.array([posterior], dtype=object)
        return Refitted(nothing, nothing, nothing, nothing, np.array(["failed"]), error)
    estimand = _rows(design, extra)[1]
    if len(estimand) < truth.shape[1]:
        estimand = joined([estimand, log_likelihood_of(design, design.cells.counts)])
    values = estimand(posterior.draws.points)
    found = summarise_draws(values, settings.conf_level)
    # A random place among equal values makes the rank exactly uniform.
    place = np.random.default_rng(settings.seed).random(truth.shape) * (
        (values == truth).sum(axis=0) + 1
    )
    ranks = ((values < truth).sum(axis=0) + place) / (len(values) + 1)
    status = "mixed_poorly" if refit.mixed_poorly(posterior, estimand) else "ok"
    return Refitted(
        found.estimate, found.lower, found.upper, ranks, np.array([status]), np.full(1, None)
    )


def _run_simulator(
    specification: Specification,
    simulator: Callable[..., object],
    points: ParameterValues,
    rng: np.random.Generator,
) -> list[Cells]:
    if not callable(simulator):
        raise DataError("`simulator` must be a function of (values, seed), like `Model.simulate`.")
    design = specification.design
    own, tables = replace(design.cells, rows=None, cell_of_row=None), []
    columns = [name for name in own.labels if name not in design.presented_columns]
    for i, seed in enumerate(rng.integers(2**32, size=len(points)).tolist()):
        table = read_table(simulator(values_by_name(design, points[[i]]), seed))
        new = tabulate(specification.family, table, columns)
        if not (have_same_ballots(design, new) if design.ranked else _have_same_trials(own, new)):
            raise DataError(
                "The simulator's table must have the stimuli, conditions, subjects and answer "
                "codes of the model's own. Start from a copy of `model.data`, and change only the "
                "answers."
            )
        counts = np.zeros((len(new), len(own.answers)))
        counts[:, [own.answers.index(answer) for answer in new.answers]] = new.counts
        frame = new.frame if design.ranked else own.frame
        tables.append(replace(own, stimulus=new.stimulus, counts=counts, frame=frame))
    return tables


def _have_same_trials(own: Cells, new: Cells) -> bool:
    alike = np.array_equal(new.stimulus, own.stimulus) and set(new.answers) <= set(own.answers)
    if alike and own.frame is not None and new.frame is not None:
        # A reference that all conditions share has lost its label.
        shown = new.frame.astype(object).mask(own.frame.isna())
        alike = own.frame.astype(object).equals(shown)
    return alike
