"""What the full and the brief report share: their tables, their figures, and filling a page."""

import base64
import io
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import jinja2
import pandas as pd

from senspy_bayes.estimates.question import Question
from senspy_bayes.estimates.verdicts import verdict_table
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.kinds import informative_kinds, plot
from senspy_bayes.plots.style import Drawn, detached, figure_of
from senspy_bayes.support.errors import DataError

_DPI = 130  # Trades the sharpness of a printed page against the size of the file.
CAPTIONS = {
    "forest": "The estimates with their intervals.",
    "fit": "The model over the observed proportions.",
    "roc": "The hit rate against the false-alarm rate.",
    "zroc": "The same rates as z-scores, on which a Gaussian model is a straight line.",
    "type2_roc": "How often confidence is high when the choice is correct, and when it is wrong.",
    "latent": "The distributions and boundaries that the estimates imply.",
    "bootstrap": "The bootstrap replicates.",
    "prior_posterior": "Each prior beside its posterior.",
    "trace": "The sampler's draws. Chains that have mixed overlap throughout.",
}
_MEAN_RANKS = "Each product's mean rank, against those of rankings simulated from the fit."


def report_tables(
    fit: FitState, tables: Mapping[str, pd.DataFrame] | None
) -> Mapping[str, pd.DataFrame]:
    """Return the user's tables. Unless one is a verdict, that of a result from counts leads."""
    fit.require_own_likelihood("A report")
    tables = {} if tables is None else tables
    if not isinstance(tables, Mapping) or not all(
        isinstance(table, pd.DataFrame) for table in tables.values()
    ):
        raise DataError("`tables` must map headings to tables, as in {'B − A': fit.contrast(...)}.")
    if fit.question is None or any("verdict" in table for table in tables.values()):
        return tables
    return {"The test": verdict_table(fit, Question(**fit.question)).warned(), **tables}


class Figure(NamedTuple):
    """`image` is a PNG in base 64, or empty if the caption says why there is none."""

    image: str
    caption: str


def figures(fit: FitState, *kinds: str) -> Iterator[Figure]:
    """Yield those of the plots that the fit has."""
    for kind in informative_kinds(fit, kinds):
        caption = _MEAN_RANKS if kind == "fit" and fit.design.ranked else CAPTIONS[kind]
        yield embedded(partial(plot, fit, kind), caption)


def embedded(draw: Callable[[], Drawn], caption: str) -> Figure:
    """Draw a plot as an image that lives inside the page."""
    try:
        with detached():
            figure = figure_of(draw())
    except DataError as error:
        return Figure("", f"{caption} Not drawn: {error}")
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=_DPI, metadata={"Software": None})
    return Figure(base64.b64encode(buffer.getvalue()).decode(), caption)


def render(template: str, **content: object) -> bytes:
    """Fill in a page. All values are escaped, so a user's labels stay text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("senspy_bayes.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(content).encode(errors="replace")
