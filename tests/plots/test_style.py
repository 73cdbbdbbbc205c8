import io
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from senspy_bayes.plots.style import axes, line_style, plain


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("label", ["$5 ^_", "_x", "$5 to $6", r"\$a$ $\frac$", "<b>&", "a\0b", 3])
def test_labels_reach_the_legend_as_written(label):
    ax, svg = Figure().subplots(), io.StringIO()
    ax.plot([0, 1], label=plain(label))
    ax.legend().set_gid("key")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    drawn = ElementTree.fromstring(svg.getvalue()).findall(".//*[@id='key']//{*}text")
    assert [text.text.lstrip("\u200b") for text in drawn] == [str(label).replace("\0", " ")]


def test_axes_are_reused_or_made_without_global_changes():
    given = Figure().subplots()
    assert axes(given) is given
    pyplot.close(pyplot.figure())  # Lets Matplotlib settle its own back end first.
    before = dict(matplotlib.rcParams)
    made = axes(size=(3, 2))
    pyplot.close(made.figure)
    assert list(made.figure.get_size_inches()) == [3, 2]
    assert dict(matplotlib.rcParams) == before


def test_many_lines_stay_distinct():
    assert len({tuple(line_style(index).values()) for index in range(28)}) == 28
