"""The plots of a fit: that they draw, and that they show its numbers."""

from functools import cache

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from scipy.special import expit, ndtr, ndtri

import senspy_bayes as sb
from senspy_bayes.plots import figure_of, kinds_for
from tests.examples import TASKS, hierarchical, pooled, simulated
from tests.helpers import AWKWARD_NAMES, awkward_model

# Matplotlib 3.9 calls pyparsing by names that pyparsing has since deprecated.
pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore::senspy_bayes.FitWarning",
    "ignore:'[a-z]+[A-Z][A-Za-z]+' (argument is )?deprecated",
)


@cache
def panel():
    return hierarchical("yesno", subjects=8).fit(seed=1, draws=300)


def drawn(axes, gid):
    return [
        artist for ax in np.ravel(axes) for artist in ax.get_children() if artist.get_gid() == gid
    ]


def assert_labelled(axes):
    figure = figure_of(axes)
    figure.canvas.draw()
    assert figure.get_suptitle()
    assert all(ax.has_data() for ax in np.ravel(axes))
    assert any(ax.get_xlabel() or ax.get_title() for ax in np.ravel(axes))


@pytest.mark.parametrize("name", TASKS)
def test_every_family_has_its_plots(name):
    fit = pooled(name).fit("ml", seed=1)
    assert {"fit", "forest", "predictive"} <= set(kinds_for(fit))
    for kind in kinds_for(fit):
        assert_labelled(fit.plot(kind))


@pytest.mark.parametrize(
    "kind", ["fit", "roc", "predictive", "trace", "rank", "pair", "energy", "prior_posterior"]
)
def test_a_hierarchy_has_its_plots(kind):
    assert_labelled(panel().plot(kind))


@pytest.mark.parametrize(
    "result",
    [
        lambda: sb.samediff(80, 20, 0, 100),
        lambda: sb.dod([30, 0, 20, 10], [10, 0, 20, 30]),
        lambda: sb.discrim(30, 30, "triangle"),
        lambda: sb.yesno(hits=0, misses=9, false_alarms=0, correct_rejections=9),
        lambda: sb.psychometric(range(6), [0, 0, 0, 9, 9, 9], 9),
        lambda: sb.psychometric(
            [0, 1, 2, 4, 8],
            [2, 3, 6, 12, 18],
            20,
            sigmoid="weibull",
            guess="free",
            n_boot=30,
            seed=1,
        ),
    ],
)
def test_irregular_fits_are_drawn(result):
    fit = result()["fit"]
    for kind in kinds_for(fit):
        figure = figure_of(fit.plot(kind))
        figure.canvas.draw()
        assert ("see the notes" in figure.get_suptitle().replace("\n", " ")) == (
            fit.status in ("unbounded", "unidentified")
        )


def test_a_curve_and_its_data():
    yes = np.array([1, 2, 5, 10, 15, 18, 19])
    ax = sb.psychometric(range(1, 8), yes, 20, lapse=0)["fit"].plot()
    x, y = drawn(ax, "model")[0].get_data()
    np.testing.assert_allclose(y, expit(-4.2029635 + 1.0507409 * x), atol=1e-6)
    np.testing.assert_allclose(drawn(ax, "data")[0].get_offsets(), np.c_[1:8, yes / 20])


def test_the_roc_is_the_unequal_variance_curve():
    ax = sb.rating([101, 77, 5, 3, 9, 5], [6, 8, 3, 2, 6, 175])["fit"].plot("roc")
    x, y = drawn(ax, "model")[0].get_data()
    np.testing.assert_allclose(y, ndtr((4.96099 + ndtri(x)) / 2.60694), atol=1e-4)
    np.testing.assert_allclose(
        drawn(ax, "data")[0].get_xdata(), np.array([99, 22, 17, 14, 5]) / 200
    )


def test_the_latent_boundaries_are_tau():
    ax = sb.samediff(40, 60, 30, 70)["fit"].plot("latent")
    places = [line.get_xdata()[0] for line in drawn(ax, "boundary")]
    np.testing.assert_allclose(places, [-0.74161, 0.74161], atol=1e-5)


def test_the_forest_shows_shrinkage_from_the_closed_forms():
    rates = simulated("yesno", spread=0.3, subjects=8)[1]["n1"].to_numpy().reshape(8, 2) / 20
    own = np.diff(ndtri(rates)).ravel()
    ax = panel().plot("forest", name="d_prime")
    np.testing.assert_allclose(
        sorted(drawn(ax, "own")[0].get_xdata()), sorted(own[np.isfinite(own)])
    )
    assert np.std(drawn(ax, "estimate")[1].get_xdata()) < np.std(own[np.isfinite(own)])


@pytest.mark.parametrize("kind", ["fit", "latent", "roc", "forest", "trace"])
def test_labels_are_drawn_as_they_were_written(kind):
    figure = figure_of(awkward_model().fit(engine="numpy", seed=1).plot(kind))
    figure.canvas.draw()
    texts = [text.get_text() for text in figure.findobj(Text)]
    for name in AWKWARD_NAMES:
        assert any(name.replace("$", r"\$") in text for text in texts)


def test_given_axes_are_used_and_bad_requests_leave_no_figure():
    fit, (_, ax) = sb.discrim(20, 30, "triangle")["fit"], pyplot.subplots()
    assert fit.plot("predictive", ax=ax) is ax
    for kind, options, message in [
        ("forrest", {}, "Did you mean 'forest'"),
        ("trace", {}, "no posterior"),
        ("fit", {"colour": 1}, "no option"),
    ]:
        with pytest.raises(sb.DataError, match=message):
            fit.plot(kind, **options)
    assert len(pyplot.get_fignums()) == 1
