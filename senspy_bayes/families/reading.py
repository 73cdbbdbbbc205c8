"""The part of a family that says how to read a table."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Literal, Self, cast

from senspy_bayes.numerics.ops import Array

# Marks a field that `bind` fills in, and that is no option of the user's.
FROM_DATA = {"from_data": True}

# A column of confidence ratings, alone or with its codes from unsure to sure.
type Confidence = Hashable | Mapping[Hashable, Sequence[object]]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The columns and codes of a family's table. `Family` describes the arguments."""

    stimulus_kind: ClassVar[Literal["binary", "numeric", "none"]] = "binary"
    stimulus_names: ClassVar[tuple[str, str]] = ("noise", "signal")
    # The categories in order, or `None` for a scale whose length comes from the data.
    answers: ClassVar[tuple[str, ...] | None] = ("no", "yes")
    # Count columns that need no `response=`, as (noise columns, signal columns).
    usual_columns: ClassVar[tuple[tuple[str, ...], ...]] = ()
    # Further pairs of codes that need no `signal=` or `levels=`.
    usual_codes: ClassVar[tuple[tuple[str, str], ...]] = ()
    # Whether the scale rates the size of a difference, so that it starts at "none" and has no sign.
    rates_distance: ClassVar[bool] = False
    # A family whose scale can be a choice joined with its confidence declares this as a field.
    confidence = cast(Confidence, None)

    stimulus: Hashable = None
    response: Any = None
    trials: Hashable = None
    count: Hashable = None
    signal: object = None
    levels: Sequence[object] | None = None
    accuracy: bool = False
    categories: int = field(default=2, repr=False, metadata=FROM_DATA)

    def bind(self, stimulus: Array, counts: Array) -> Self:
        """Return a copy that knows what it needs of the data, or refuse them."""
        return replace(self, categories=counts.shape[-1])

    def code_stimulus(self, stimulus: Array) -> Array:
        """Return the stimulus values in the form that every method but `bind` is given them."""
        return stimulus

    @classmethod
    def option_names(cls) -> list[str]:
        """Return the names of the arguments that a user can give."""
        return [f.name for f in fields(cls) if not f.metadata.get("from_data")]
