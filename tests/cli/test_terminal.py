import warnings

from senspy_bayes import FitWarning
from senspy_bayes.cli.terminal import caught_doubts
from tests import deprecations


def test_a_librarys_notice_to_programmers_is_no_doubt_about_the_analysis():
    with warnings.catch_warnings(action="always"), caught_doubts() as doubts:
        for kind in (DeprecationWarning, FitWarning, FutureWarning, RuntimeWarning):
            warnings.warn(kind.__name__, kind, stacklevel=1)
    deprecations.found.clear()  # Those were on purpose.
    assert doubts == ["FitWarning", "RuntimeWarning"]
