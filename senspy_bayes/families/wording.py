"""The part of a family that puts its model, and its doubts about a table, into words."""

from typing import ClassVar

from senspy_bayes.families.counts import DOUBTFUL_Z, by_stimulus, rank_z
from senspy_bayes.families.reading import Reading
from senspy_bayes.numerics.ops import Array


class Wording(Reading):
    """Headings, advice and warnings, which speak of the table as `Reading` names it."""

    title: ClassVar[str] = "Signal detection"
    # What a verdict calls the things that it compares.
    compared: ClassVar[str] = "The products"
    # With items: what their weighted sum means, and whether they have an order of their own.
    weighted_sum: ClassVar[str] = "Weighted sum of the items' d′"
    ordered_items: ClassVar[bool] = False
    # The quantities that a report puts into words, if not the parameters.
    highlights: ClassVar[tuple[str, ...]] = ()

    @property
    def heading(self) -> str:
        """The task, for the top of a table."""
        return self.title

    @property
    def scores_accuracy(self) -> bool:
        """Whether the second answer means "correct", whatever the table calls it."""
        return self.accuracy and self.stimulus_kind != "binary"

    @property
    def misfit_advice(self) -> str:
        """A sentence on what to try first if the model misses the data."""
        return ""

    def described(self) -> str:
        """Return the model as a phrase for a methods paragraph."""
        return f"the model “{self.title}”"

    def why_unusable(self, stimulus: Array, counts: Array, expected: Array) -> str:
        """Return why a fit that expects these counts of a doubted table must be refused, if so."""
        return ""

    def doubts(self, stimulus: Array, counts: Array) -> list[str]:
        """Return sentences about one table that runs against the model."""
        if self.stimulus_kind != "binary" or rank_z(*by_stimulus(stimulus, counts)) > -DOUBTFUL_Z:
            return []
        noise, signal = self.stimulus_names
        return [
            f"The coding looks flipped or the scale reversed: the answers are clearly lower for "
            f"{signal} than for {noise} trials. Check `signal=`, and list the answers in `levels=` "
            "(or the counts) in the opposite order if they run from high to low."
        ]
