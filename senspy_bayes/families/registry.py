"""The families by name, for analysis files, saved fits and the command line."""

from collections.abc import Mapping

from senspy_bayes.families.base import Family, option_names
from senspy_bayes.families.differencing import DegreeOfDifference, SameDifferent
from senspy_bayes.families.dual_process import DualProcess
from senspy_bayes.families.forced_choice.betabin import BetaBinomial
from senspy_bayes.families.forced_choice.family import ForcedChoice
from senspy_bayes.families.forced_choice.protocols import PROTOCOL_NAMES, get_protocol
from senspy_bayes.families.forced_choice.spellings import why_no_protocol
from senspy_bayes.families.meta_d import MetaD
from senspy_bayes.families.mixture import MixtureRating
from senspy_bayes.families.psychometric.family import Psychometric
from senspy_bayes.families.rating import Rating
from senspy_bayes.families.scaling.difference import DifferenceScaling
from senspy_bayes.families.scaling.pairs import Pairs
from senspy_bayes.families.scaling.ranks import Ranks
from senspy_bayes.families.simultaneity import Simultaneity
from senspy_bayes.families.two_interval import TwoInterval
from senspy_bayes.families.two_products import PairedComparison, TwoAC
from senspy_bayes.families.validation import is_built_in
from senspy_bayes.families.yesno import YesNo
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import Message

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        YesNo,
        Rating,
        SameDifferent,
        DegreeOfDifference,
        TwoAC,
        PairedComparison,
        ForcedChoice,
        BetaBinomial,
        Psychometric,
        MetaD,
        DualProcess,
        MixtureRating,
        TwoInterval,
        Simultaneity,
        Pairs,
        DifferenceScaling,
        Ranks,
    )
}


def register_family[F: type[Family]](family: F) -> F:
    """Add a family of your own, so that its saved fits load. Works as a decorator.

    Parameters
    ----------
    family
        A subclass of `Family`, with a `name` that none of the package's families has.
    """
    name = getattr(family, "name", None)
    taken = FAMILIES.get(name or "")
    # Under one of the package's names, its fits would load as that family wherever it is unknown.
    if name is None or (taken not in (None, family) and is_built_in(FAMILIES[name])):
        raise DataError(f"The family {family.__name__} needs a `name` of its own to be registered.")
    FAMILIES[name] = family
    return family


def saved_family(name: str, options: Mapping[str, object]) -> Family:
    """Return the family of a saved fit. Only its exact name will do: a like one is another's."""
    if name not in FAMILIES:
        raise DataError(
            f"its family, {name!r}, is not registered. Before loading, import the module that "
            "defines it and passes it to `sb.register_family`."
        )
    return make_family(name, options)


def make_family(name: str, options: Mapping[str, object]) -> Family:
    """Return a family from its name, or a forced-choice protocol's, and its arguments.

    >>> make_family("Triangle", {"response": "correct"}).protocol
    'triangle'
    """
    spellings = {
        _squash(spelling): family
        for family in FAMILIES.values()
        for spelling in (family.name, family.__name__)
    }
    family = FAMILIES.get(str(name)) or spellings.get(_squash(name))
    if family is None:
        try:
            protocol = get_protocol(name).name
        except DataError:
            choices = [*FAMILIES, *PROTOCOL_NAMES]
            raise DataError(
                f"There is no family called {listing([name])}.{did_you_mean(name, choices)} "
                f"Choose from {listing(choices, most=30)}."
            ) from None
        if why_no_protocol(other := options.get("protocol", name)):
            raise DataError(
                Message(
                    "The family {name!r} is one protocol, and {@protocol=other} a column of them. "
                    "To give each row its own, the family is `forced_choice`.",
                    name=name,
                    other=other,
                )
            )
        if protocol == "2afc" and options.get("stimulus") is not None:
            family = TwoInterval  # Knowing where the target was, it can tell d′ from a bias.
        else:
            family, options = ForcedChoice, {**options, "protocol": protocol}
    known = option_names(family)
    for key in options:
        if key not in known:
            raise DataError(
                f"The {name} family has no option {listing([key])}.{did_you_mean(key, known)} "
                f"Its options are {listing(known, most=30)}."
            )
    if "protocol" in known and "protocol" not in options:
        raise DataError(
            Message("The {name} family needs a {@protocol}, such as 'triangle'.", name=name)
        )
    return family(**options)  # type: ignore[arg-type]


def _squash(name: object) -> str:
    return "".join(filter(str.isalnum, str(name).casefold())).replace("2ac", "twoac")
