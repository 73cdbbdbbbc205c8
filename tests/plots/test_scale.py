"""The plots of a scale draw the fit's own numbers."""

import numpy as np

import senspy_bayes as sb
from tests.families.scaling.panels import comparisons, pairs


def drawn(ax, gid):
    return next(line for line in ax.lines if line.get_gid() == gid)


def test_the_scale_shows_the_ranking():
    fit = sb.Model(pairs(), comparisons()).fit("ml")
    ax, table = fit.plot("scale"), fit.ranking()
    np.testing.assert_allclose(drawn(ax, "estimate").get_xdata(), table["estimate"])
    for axes, column in ((ax, "item"), (ax.child_axes[0], "letters")):
        assert [label.get_text() for label in axes.get_yticklabels()] == table[column].tolist()


def test_the_fit_shows_each_pairs_share():
    table = comparisons(tau=0)
    ax = sb.Model(pairs(["one", "two"]), table).fit("ml").plot()
    np.testing.assert_allclose(np.sort(drawn(ax, "data").get_ydata()), np.sort(table["two"] / 30))
    assert (np.diff(drawn(ax, "model").get_ydata()) < 0).all()
