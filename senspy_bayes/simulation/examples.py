"""The simulated tables that come with the package."""

from importlib.resources import files

import pandas as pd

from senspy_bayes.design.display import NotedTable
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import note
from senspy_bayes.tables.notes import record_notes

DESCRIPTIONS = {
    "memory": "Yes/no recognition by 24 subjects, with attention and delay varied within subjects.",
    "recipes": "30 assessors do 4 tetrads on each of 3 new recipes.",
    "off_flavour": "20 assessors do 3-AFC tests on an off-flavour at 5 concentrations in 2 juices.",
    "practice": "10 observers do 300 trials each of a 2-AFC task, and get better at it.",
    "retest": "80 subjects with an anxiety score do yes/no recognition in two sessions.",
    "shelf_life": "24 assessors do tetrads on a product in 2 packs, stored for up to 20 weeks.",
    "lab_year": "12 assessors do tests of 4 protocols over 4 quarters; one starts to guess.",
    "triangle": "30 assessors do 6 triangle tests each.",
    "betabin": "24 assessors, who differ widely, do 10 forced-choice tests each.",
    "oddity": "Counts of correct oddity trials, between and within categories.",
    "samediff": "20 assessors call pairs of samples the same or different.",
    "samediff_independent": "Counts of one observer's same-different answers.",
    "dod": "16 assessors rate how much each of 2 products differs from a control.",
    "twoac": "Two groups of consumers prefer the current product, the new one or neither.",
    "pairs": "12 assessors compare 6 products in pairs, with ties.",
    "ranks": "60 consumers each rank the same 6 products, a few of them with a tie.",
    "mlds": "One observer says which of two pairs of contrasts differs more.",
    "yesno": "Yes/no recognition by 16 subjects, in noise and in quiet.",
    "twointerval": "10 subjects say which of two intervals held the target.",
    "rating": "12 subjects rate old and new items on a scale of 6 points.",
    "dualprocess": "12 subjects rate old and new items, and recollect some of the old ones.",
    "mixture": "12 subjects rate old and new items, and attended to only some of the old ones.",
    "metad": "20 subjects choose a side and rate their confidence, distracted and focused.",
    "psychometric": "8 subjects say yes or no at 7 levels, at baseline and after adaptation.",
    "set_sizes": "One observer's accuracy at 7 levels, among 2, 4 or 8 alternatives.",
    "simultaneity": "8 subjects judge the order of a sound and a light, adapted and at baseline.",
}


def example(name: str | None = None) -> pd.DataFrame:
    """Return one of the simulated tables that come with the package, or a list of them all.

    Nobody gave these answers: they are for trying things out. A table says so when it is printed,
    and so do the fits and reports that are made from it.

    Parameters
    ----------
    name
        Such as "memory", a 2 × 2 study of recognition, or "recipes", a replicated tetrad panel.
        With none, the result has each table's `name` and `description`.

    Examples
    --------
    >>> list(example("memory"))
    ['subject', 'attention', 'delay', 'item', 'answer']
    >>> example()["name"].tolist()[:2]
    ['memory', 'recipes']
    """
    if name is None:
        table = pd.DataFrame(DESCRIPTIONS.items(), columns=["name", "description"])
        table.attrs["notes"] = [note("examples", "All these tables are simulated.")]
        return NotedTable.of(table)
    if not isinstance(name, str) or name not in DESCRIPTIONS:
        raise DataError(
            f"There is no example {listing([name])}.{did_you_mean(name, DESCRIPTIONS)} The "
            f"examples are {listing(DESCRIPTIONS, most=len(DESCRIPTIONS))}."
        )
    with (files("senspy_bayes.simulation") / "example_tables" / f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file)
    simulated = note(
        "simulated_data",
        "These data are simulated: they are the package's example “{name}”.",
        name=name,
    )
    record_notes(table, [simulated])
    return NotedTable.of(table)
