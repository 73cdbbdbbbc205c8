"""Plots of draws: a bootstrap's replicates, and ArviZ's plots of a posterior.

Both show rows of the summary. The sampler's diagnostics keep the names that the rows have there.
"""

import warnings
from math import ceil
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.rcsetup import cycler

from senspy_bayes.checks.row_words import row_words
from senspy_bayes.design.design import Design
from senspy_bayes.design.laws.values import restates_a_law
from senspy_bayes.design.likelihood import prior_points
from senspy_bayes.estimates.summary import (
    Variable,
    constant_rows,
    named_estimand,
    summary_variables,
    variable_of,
)
from senspy_bayes.inference.estimands import Estimand
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots import panels as look
from senspy_bayes.plots.panels import Panels
from senspy_bayes.plots.style import Drawn, Look, font, ink, palette, start_backend, zoom
from senspy_bayes.support.arguments import Columns
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import Message
from senspy_bayes.tables.labels import as_list

# Each variable takes a panel, so these trade how many are seen against the size of the figure.
_MOST_SHOWN, _MOST_ASKED = 12, 60
_DRAWS_TO_VARY = 50  # So many, from all the chains, show whether a variable moves at all.
_SAMPLE = ("chain", "draw")


class _Variables(NamedTuple):
    """Rows of the summary. `left_out` is a phrase for the heading, if there are more."""

    names: list[str]
    estimand: Estimand
    left_out: str


def _chosen_rows(fit: FitState, var_names: Columns, most: int = _MOST_SHOWN) -> _Variables:
    """Return the rows, variables or quantities in `var_names`, or else the `most` main rows."""
    design = fit.design
    variables, left_out = summary_variables(design), ""
    if var_names is None:
        variables, order = _by_priority(design, variables)
        order = _varying(fit, variables, order) or order
        rows = sorted(order[:most])
        if len(order) > most:
            left_out = f" ({most} of {len(order)} variables; choose with var_names)"
    else:
        variables, rows = _named_rows(design, variables, as_list(var_names))
        if not (rows := _varying(fit, variables, rows)):
            raise DataError("The model holds all that `var_names` picks at one value. Pick others.")
    names, every = named_estimand(variables)
    return _Variables([names[i] for i in rows], every.only(np.array(rows)), left_out)


def _varying(fit: FitState, variables: list[Variable], rows: list[int]) -> list[int]:
    """Leave out what has one value in every draw, as a multiplier has in its first condition."""
    if fit.inference.draws is None:
        return rows
    points = fit.inference.draws.points
    values = named_estimand(variables)[1](points[:: max(len(points) // _DRAWS_TO_VARY, 1)])
    return [i for i in rows if (values[:, i] != values[0, i]).any()]


def _by_priority(design: Design, summary: list[Variable]) -> tuple[list[Variable], list[int]]:
    """Return the variables shown by default, and their rows that vary, the most wanted first.

    The parameters and group SDs take turns, so that a long vector does not crowd out the rest.
    Correlations come last.
    """
    variables = [v for v in summary if v.kind in ("parameter", "sd")]
    variables = [v for v in variables if not restates_a_law(design, v.name)]
    variables += [v for v in summary if v.kind == "correlation"]
    turn = np.concatenate([np.arange(len(v.estimand)) for v in variables])
    last = np.concatenate([np.full(len(v.estimand), v.kind == "correlation") for v in variables])
    constant = constant_rows(design, variables)
    return variables, [i for i in np.lexsort((turn, last)).tolist() if not constant[i]]


def _named_rows(
    design: Design, summary: list[Variable], asked: list[Any]
) -> tuple[list[Variable], list[int]]:
    """Return the summary's variables with any other quantities asked for, and the rows asked."""
    own = [v.name for v in summary]
    derived = [name for name in design.quantities if name in asked and name not in own]
    variables = summary + [variable_of(design, design.quantity(name)) for name in derived]
    keys = [(v.name, row) for v in variables for row in v.row_names]
    rows: list[int] = []
    for name in asked:
        if not (found := [i for i, key in enumerate(keys) if name in key]):
            known = list(dict.fromkeys([*own, *design.quantities]))
            raise DataError(
                f"`var_names` has {listing([name])}, which this fit does not."
                f"{did_you_mean(name, known)} It has {listing(known, most=30)}."
            )
        rows = list(dict.fromkeys([*rows, *found]))
    if not 0 < len(rows) <= _MOST_ASKED:
        raise DataError(
            f"`var_names` picks {len(rows)} rows of the summary. Pick 1 to {_MOST_ASKED}."
        )
    return variables, rows


def _in_words(design: Design, names: list[str]) -> list[str]:
    """Return titles for rows. One with no words of its own keeps its name."""
    words = row_words(design)
    spoken = {name: quantity.spoken for name, quantity in design.quantities.items()}
    titles = [str(words.get(name) or spoken.get(name, name)).removeprefix("the ") for name in names]
    return [t if titles.count(t) == 1 else name for t, name in zip(titles, names, strict=True)]


def without_replicates(fit: FitState) -> str | None:
    if fit.inference.interval_source == "bootstrap":
        return None
    if fit.inference.replicates is None or fit.inference.draws:
        return "it has no replicates. Call `bootstrap()` on an ML or MAP fit, and plot the result."
    return f"its status is `{fit.status}`, so its replicates say little."


def plot_bootstrap(
    fit: FitState,
    *,
    var_names: Columns = None,
    conf_level: float | None = None,
    ax: Drawn | None = None,
) -> Drawn:
    """Draw each variable's replicates. Those that are far out or not finite are counted instead."""
    inference, level = fit.inference, fit.level(conf_level)
    assert inference.replicates is not None
    most = _MOST_SHOWN if ax is None else max(np.asarray(ax).size, 1)
    names, estimand, left_out = _chosen_rows(fit, var_names, most)
    values, found = estimand(inference.replicates), inference.summarise(estimand, level)
    panels = Panels(len(names), ax)
    estimate: Look = {"color": ink(), "linewidth": 1.4}
    end: Look = {"color": look.colour(1), "linewidth": 1.2, "linestyle": "--"}
    for j, each in enumerate(panels.axes):
        finite = values[np.isfinite(values[:, j]), j]
        limits = np.array([found.lower[0, j], found.upper[0, j]])
        shown = _without_outliers(finite, limits)
        # Replicates that differ only by rounding cannot be cut into bins.
        flat = not len(shown) or np.ptp(shown) <= 1e-9 * np.abs(shown).max()
        bins = 1 if flat else int(np.clip(len(np.unique(shown)) ** 0.5, 5, 50))
        each.hist(shown, bins, color=look.colour(0), alpha=0.6)
        for place, style in ((found.estimate[0, j], estimate), (limits[0], end), (limits[1], end)):
            if np.isfinite(place):
                each.axvline(place, **style)
        hidden = {"not finite": len(values) - len(finite), "far out": len(finite) - len(shown)}
        text = "\n".join(f"{count:,} {why}" for why, count in hidden.items() if count)
        each.text(1, 1, text, transform=each.transAxes, ha="right", va="top", fontsize=font(8))
        each.set_ylim(top=each.get_ylim()[1] * 1.15)
        each.xaxis.set_major_locator(ticker.MaxNLocator(5))
    panels.label(_in_words(fit.design, names), "", "Replicates", alike=False)
    key = [
        look.key_line("estimate", **estimate),
        look.key_line(look.interval_name(level), **end),
    ]
    return panels.finish(fit, f"{len(values):,} bootstrap replicates{left_out}", key)


def _without_outliers(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the values that lie within one width of the interval from its ends."""
    if not len(values):
        return values
    low, high = np.where(np.isfinite(limits), limits, np.quantile(values, [0.05, 0.95]))
    return values[(values >= low - (high - low)) & (values <= high + (high - low))]


def without_draws(fit: FitState) -> str | None:
    if fit.inference.draws is None:
        return Message("it has no posterior draws. Fit with {@method='bayes'}.")
    return None


def without_nuts(fit: FitState) -> str | None:
    if fit.inference.draws and fit.inference.draws.sampler != "nuts":
        return Message(
            "its draws come from importance sampling, not from NUTS. Fit with {@engine='pymc'}."
        )
    return without_draws(fit)


def without_chains(fit: FitState) -> str | None:
    if fit.inference.draws and fit.inference.draws.chains < 2:
        return Message("it has one chain, and ranks compare several. Fit with {@chains=4}.")
    return without_nuts(fit)


def without_pairs(fit: FitState) -> str | None:
    free = (v for v in summary_variables(fit.design) if not restates_a_law(fit.design, v.name))
    rows = (len(v.estimand) for v in free if v.kind != "coefficient")
    return without_draws(fit) or ("it has only one parameter." if sum(rows) < 2 else None)


def plot_trace(fit: FitState, *, var_names: Columns = None) -> Drawn:
    """Draw each chain's draws in order, with a black tick for each divergence."""
    names, values, left_out = _draws(fit, var_names, _MOST_SHOWN)
    visuals = {"trace": {"width": 0.5, "alpha": 0.75, "rasterized": True}}
    tree, heading = _tree(fit, values), f"Draws in order, a colour for each chain{left_out}"
    chains = {"color": ["chain"], "overlay": ["chain"]}
    return _draw_on_panels(fit, "plot_trace", tree, names, heading, chains, visuals=visuals)


def plot_rank(fit: FitState, *, var_names: Columns = None) -> Drawn:
    """Draw how far each chain's ranks are from uniform."""
    names, values, left_out = _draws(fit, var_names, _MOST_SHOWN)
    options = {"visuals": {"ecdf_lines": {"width": 0.9}}, **_wrapping(len(names))}
    heading = f"Each chain's ranks less a uniform distribution{left_out}"
    return _draw("plot_rank", _tree(fit, values), names, heading, thin=True, **options)


def plot_pair(fit: FitState, *, var_names: Columns = None) -> Drawn:
    """Draw the variables against each other, with the divergences marked."""
    names, values, left_out = _draws(fit, var_names, 5)
    if not 2 <= len(names) <= 12:
        raise DataError(f"A pair plot takes 2 to 12 variables, and `var_names` has {len(names)}.")
    visuals: Look = {"scatter": {"size": 3, "alpha": 0.25, "rasterized": True}}
    heading = f"Posterior draws in pairs{left_out}"
    if fit.posterior_for("A pair plot").draws.divergences:
        visuals["divergence"] = {"color": look.colour(1), "size": 10}
        heading += "; divergences are the larger dots"
    side = max(1.5 * len(names), 5.5)
    options = {"visuals": visuals, "figure_kwargs": _figure(side, side)}
    return _draw("plot_pair", _tree(fit, values), names, heading, 18, **options)


def plot_energy(fit: FitState) -> Drawn:
    """Draw the energy and its changes from draw to draw, with each chain's BFMI."""
    tree = _tree(fit, _draws(fit, None, 1)[1])
    heading = "Energy: want like densities, and BFMI over 0.3"
    return _draw("plot_energy", tree, [], heading, figure_kwargs=_figure(look.WIDTH, 3.2))


def plot_prior_posterior(fit: FitState, *, var_names: Columns = None) -> Drawn:
    """Draw each prior beside its posterior; on a log scale if the prior's tail is long."""
    design, posterior = fit.design, fit.posterior_for("A plot of the prior")
    names, estimand, left_out = _chosen_rows(fit, var_names)
    rng, choices = np.random.default_rng(fit.settings.seed), posterior.best.fixed[0]
    # A large table gets fewer draws from the prior, to bound the work.
    draws = int(np.clip(2e6 / design.cells.counts.size, 300, 4000))
    prior = estimand(prior_points(design, draws, choices[design.discrete], rng))
    values = estimand(posterior.draws.points)
    names = _in_words(design, names)
    for j, name in enumerate(names):
        middle, far = np.nanquantile(prior[:, j], [0.5, 0.99])
        positive = estimand.bounds[j, 0] == 0 and np.isinf(estimand.bounds[j, 1])
        # On a linear axis, a prior with so long a tail would squeeze the posterior into a spike.
        if positive and far > 8 * middle > 0:
            names[j], prior[:, j] = f"{name}, as log10", np.log10(prior[:, j])
            values[:, j] = np.log10(values[:, j])
    groups = {"prior": _dataset(prior, 1), "posterior": _dataset(values, posterior.draws.chains)}
    tree, heading = xr.DataTree.from_dict(groups), f"Priors and posteriors{left_out}"
    return _draw_on_panels(fit, "plot_prior_posterior", tree, names, heading, {"color": ["group"]})


def _draws(fit: FitState, var_names: Columns, most: int) -> tuple[list[str], np.ndarray, str]:
    names, estimand, left_out = _chosen_rows(fit, var_names, most)
    return names, estimand(fit.posterior_for("This plot").draws.points), left_out


def _dataset(values: np.ndarray, chains: int) -> xr.Dataset:
    """Return columns under stand-in names, as xarray gives '/' a meaning."""
    finite = np.where(np.isfinite(values), values, np.nan)
    columns = {f"v{j}": (_SAMPLE, v.reshape(chains, -1)) for j, v in enumerate(finite.T)}
    return xr.Dataset(columns, {"chain": range(chains), "draw": range(len(values) // chains)})


def _tree(fit: FitState, values: np.ndarray) -> xr.DataTree:
    draws = fit.posterior_for("This plot").draws
    groups = {"posterior": _dataset(values, draws.chains)}
    if draws.stats:
        stats = {name: (_SAMPLE, value) for name, value in draws.stats.items()}
        groups["sample_stats"] = xr.Dataset(stats, groups["posterior"].coords)
    return xr.DataTree.from_dict(groups)


def _figure(width: float, height: float) -> dict[str, Any]:
    return {
        "figsize": (width * zoom(), height * zoom()),
        "figsize_units": "inches",
        "layout": "constrained",
    }


def _wrapping(count: int) -> dict[str, Any]:
    """Return ArviZ's options for a grid of so many panels."""
    columns, width = (min(count, 2), look.WIDTH) if count <= 8 else (3, look.WIDTH + 0.8)
    size = width, 1.55 * ceil(count / columns) + 0.8
    return {"col_wrap": columns, "figure_kwargs": _figure(*size)}


def _draw_on_panels(
    fit: FitState,
    function: str,
    tree: xr.DataTree,
    names: list[str],
    heading: str,
    aesthetics: dict[str, list[str]],
    **options: object,
) -> Drawn:
    """Have ArviZ draw on our own figure, so that a report need not go through pyplot."""
    import arviz_plots

    panels, data = look.Panels(len(names), None, aspect=0.4), tree["posterior"].to_dataset()
    if with_prior := "prior" in tree:
        data = data.expand_dims(group=["prior", "posterior"])
    (series,) = aesthetics["color"]
    targets = xr.Dataset({name: np.array(ax) for name, ax in zip(data, panels.axes, strict=True)})
    collection = arviz_plots.PlotCollection(
        data,
        xr.DataTree.from_dict(
            {"/": xr.Dataset({"figure": np.array(panels.figure)}), "plot": targets}
        ),
        aes=aesthetics,
        backend="matplotlib",
        color=[look.colour(k) for k in range(data.sizes[series])],
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")  # As in `_draw`.
        getattr(arviz_plots, function)(tree, plot_collection=collection, **options)
    panels.figure.legends.clear()  # Ours goes below, as in every other plot.
    for ax in panels.axes:
        ax.set(xlabel="", ylabel="")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    panels.label(names, "" if with_prior else "Draw", "", alike=False)
    key = [look.key_line(text, look.colour(k)) for k, text in enumerate(("prior", "posterior"))]
    return panels.finish(fit, heading, key if with_prior else [])


def _draw(
    function: str,
    tree: xr.DataTree,
    names: list[str],
    heading: str,
    width: int = 30,
    **options: object,
) -> Drawn:
    import arviz_plots
    from arviz_base.labels import MapLabeller

    if names:
        labels: Any = {f"v{j}": look.wrapped(name, width) for j, name in enumerate(names)}
        options["labeller"] = MapLabeller(var_name_map=labels)
    start_backend()
    style: dict[Any, object] = {
        "axes.prop_cycle": cycler(color=palette()),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": font(9, "axes.titlesize"),
        "font.size": font(8),
    }
    heading_size = font(10, "figure.titlesize")
    with warnings.catch_warnings(), matplotlib.rc_context(style):
        # ArviZ calls parts of xarray that are going away, which a user can do nothing about.
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        drawn = getattr(arviz_plots, function)(tree, backend="matplotlib", **options)
        figure = drawn.viz["figure"].item()
        figure.suptitle(look.wrapped(heading, 80), fontsize=heading_size)
    axes = np.array([ax for ax in figure.axes if ax.has_data()], dtype=object)
    for ax in axes:
        ax.tick_params(labelsize=font(8))
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    return axes[0] if len(axes) == 1 else axes
