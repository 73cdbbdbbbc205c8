"""All that we print is in the user's words: for every family, every route, and awkward data."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import senspy_bayes as sb
from senspy_bayes.checks.row_words import row_words
from tests.examples import TASKS, simulated
from tests.helpers import ROOT, as_written
from tests.reading import Reader, faults_in, printed_texts, undrawn
from tests.test_own_family import family as own_family  # noqa: F401

slow = pytest.mark.slow
OWN = ("room_light",)
ADDED, BOTH = "room_light + C(dose)", "room_light * C(dose)"


def among(names, slower):
    return [pytest.param(name, marks=slow if name in slower else ()) for name in names]


@pytest.fixture
def reader(tmp_path, monkeypatch):
    # The words are the same after fewer simulations.
    monkeypatch.setattr("senspy_bayes.checks.predictive.check._REPLICATES", 200)
    monkeypatch.setattr("senspy_bayes.checks.priors.implications._MOST_DRAWS", 1000)
    # A hierarchy's maximum has a test of its own, and need not be sought for each cross-check.
    monkeypatch.setattr("senspy_bayes.checks.crosscheck_routes._MOST_MARGINAL_WORK", 0)
    return Reader(tmp_path)


def assert_plain(reader, own=OWN):
    assert reader.texts
    faults = reader.faults(own)
    assert not faults, "\n".join(faults)


def study(name, people=4, trials=30, **options):
    """Return a family, and a table in which numbered people meet two factors."""
    parts = []
    for seed, (light, dose) in enumerate(product(["dim", "bright"], [0, 10])):
        family, table = simulated(name, people, trials, seed=seed, **options)
        table = table.assign(id=table["who"].str[1:].astype(int) + 1, room_light=light, dose=dose)
        if "ballot" in table:
            table["ballot"] += f".{seed}"
        parts.append(table.drop(columns=["who", "half"]))
    return family, pd.concat(parts, ignore_index=True)


def formulas_for(family, table, first):
    """Return formulas in which the first parameter has some terms, and the others none."""
    main, *others = sb.Model(family, table, subject=False).formulas
    return {main: first} | dict.fromkeys(others, "1")


def read_printed(reader, model, method="ml", **options):
    """Read what a model and its fit print, and return the fit."""
    reader.result("the model", lambda: model)
    fit = reader.result("the fit", model.fit, method, seed=1, progress=False, **options)
    first = fit.quantities[0]
    reader.answer("estimates", fit.estimates, first, by="room_light")
    reader.answer("contrast", fit.contrast, first, "dose")
    reader.answer("verdict", fit.verdict, d_prime0=1)
    if method == "ml":
        reader.answer("anova", fit.anova)
    reader.result("diagnose", fit.diagnose)
    return fit


def read_the_rest(reader, fit):
    """Read the checks, the reports with their findings, and the standard figure."""
    reader.result("the prior check", fit.model.check, seed=1)
    reader.answer("ranking", fit.ranking, fit.quantities[0], "room_light")
    reader.answer("assessors", fit.assessors, "id")
    with pytest.MonkeyPatch.context() as patch:
        checks = reader.checks(fit)  # The report would run them again.
        patch.setattr("senspy_bayes.report.page.run_checks", lambda _: checks)
        reader.report("the report", fit)
    reader.report("the brief page", fit, brief=True)
    for figure in sb.plots.standard_figures(fit)[:1]:
        reader.figure("the standard figure", figure.draw)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("Of the 16 levels of id, 3 stand out.", "levels of"),
        ("d′ is 1.3 for dose=10.", "column=value"),
        ("d′ is 1.3 for room_light=dim.", "column=value"),
        ("d′ was nan.", "nan"),
        ("The limit is None.", "nan"),
        ("m_ratio was 0.7.", "identifier"),
        ("The effect of S(C(dose)) was clear.", "formula"),
        ("R-hat is large for (1 | id).", "formula"),
        ("tau[2] is at 0.", "formula"),
        ("There are 90 cells.", "our own"),
    ],
)
def test_each_fault_is_found(text, fault):
    assert any(fault in each for each in faults_in(text, OWN))


def test_what_a_user_wrote_or_must_type_is_no_fault():
    assert not faults_in("The column 'room_light' is in the formula for `d_prime`; p = 0.03.", OWN)


def test_a_slip_in_the_package_is_found_in_print_and_on_the_page(reader, monkeypatch):
    monkeypatch.setattr(sb.Quantity, "spoken", property(lambda quantity: quantity.name))
    fit = reader.result(
        "the fit", sb.Model(*study("paired"), "room_light", subject=False).fit, "ml"
    )
    reader.report("the page", fit, brief=True)
    found = {each.partition(" in: ")[0] for each in reader.faults(OWN)}
    assert {f"the {where}: an identifier (d_prime)" for where in ("fit", "page")} <= found


@pytest.mark.parametrize("name", TASKS)
def test_a_pooled_maximum(reader, name):
    family, table = study(name)
    terms = BOTH if name == "yesno" else ADDED
    model = sb.Model(family, table, formulas_for(family, table, terms), subject=False)
    said = reader.result("findings", read_printed(reader, model).findings)
    assert "95% CI [" in said
    assert "no difference" not in said
    assert_plain(reader)


@slow
@pytest.mark.parametrize("name", TASKS)
def test_a_hierarchy_with_too_few_draws(reader, name):
    # With few trials, the cross-check would spend seconds on estimates at a boundary.
    family, table = study(name, trials=30 if name == "betabin" else 300, spread=0.3)
    reader.result("the default model", sb.Model, family, table, BOTH, subject="id")
    groups = "" if family.overdispersed else " + (1 | id)"
    model = as_written(family, table, formulas_for(family, table, ADDED + groups))
    read_the_rest(reader, read_printed(reader, model, "bayes", draws=30, chains=2, tune=30))
    assert_plain(reader)


@slow
def test_a_posterior_with_a_constant_and_its_bayes_factors(reader):
    family, table = study("rating")  # Its spread is 1 in the first condition.
    fit = read_printed(reader, sb.Model(family, table, BOTH, subject=False), "bayes")
    read_the_rest(reader, fit)
    small = sb.Model(*study("paired"), BOTH, subject=False).fit(seed=1, progress=False)
    reader.answer("anova", small.anova)
    assert_plain(reader)


WITHOUT_ITEMS = [name for name in TASKS if name not in ("pairs", "mlds", "ranks")]


@pytest.mark.parametrize("name", among(WITHOUT_ITEMS, slower=TASKS.keys() - {"paired"}))
def test_a_law(reader, name):
    family, table = study(name)
    formulas = formulas_for(family, table, "= half_way + b * dose")
    priors = {"half_way": "HalfNormal(0.5)", "b": "HalfNormal(0.02)"}
    model = sb.Model(
        family, table, formulas | {"half_way": "room_light"}, priors=priors, subject=False
    )
    fit = read_printed(reader, model)
    assert "was modelled as half_way + b × dose" in reader.result("findings", fit.findings)
    if name in ("yesno", "psychometric"):
        read_the_rest(reader, fit)
    assert_plain(reader, (*OWN, "half_way"))
    assert not [text for text in reader.texts if "law of " in text or "straight line" in text]


def test_a_hierarchys_maximum(reader):
    model = sb.Model(*study("paired", spread=0.3), "dose + room_light + (1 | id)")
    fit = read_printed(reader, model)
    read_the_rest(reader, fit)
    assert_plain(reader)


@slow
def test_slopes_coefficients_and_correlations_have_words(reader):
    model = sb.Model(*study("yesno", spread=0.3), BOTH, subject="id")
    reader.add("a row of the summary", *map(str, row_words(model.design).values()))
    pooled = sb.Model(*study("dod"), BOTH, subject=False)
    truth = pooled.fit("ml")
    reader.result("recovery", sb.recovery, pooled, truth, method="ml", n_sim=3, progress=False)
    assert_plain(reader)


def awkward(name, fault):
    family, table = study(name, people=4)
    counts = table[list(family.response)].to_numpy()
    if fault == "ceiling":
        shown = table["shown"].to_numpy()
        is_high = (shown > shown.mean()) | (np.ptp(shown) == 0)
        counts = 30 * np.eye(counts.shape[1], dtype=int)[np.where(is_high, -1, 0)]
    elif fault == "chance":
        counts = np.full_like(counts, 10)
    elif fault == "backwards":
        counts = counts[:, ::-1]
    elif fault == "misfit":  # One person is backwards, and the rest are far from alike.
        counts = np.where((table["id"] == 1).to_numpy()[:, None], counts[:, ::-1], counts) * 20
    elif fault == "gap":
        is_met = (table["room_light"] == "dim") | (table["dose"] == 0)
        return family, table[is_met]
    table[list(family.response)] = counts
    return family, table


AWKWARD = [
    ("yesno", "backwards"),
    ("yesno", "gap"),
    ("yesno", "ceiling"),
    ("forced_choice", "chance"),
    ("samediff", "misfit"),
    ("metad", "chance"),
]


@pytest.mark.parametrize(
    ("name", "fault"), [*AWKWARD[:2], *(pytest.param(*each, marks=slow) for each in AWKWARD[2:])]
)
def test_awkward_data(reader, name, fault):
    family, table = awkward(name, fault)
    formulas = formulas_for(family, table, BOTH if fault == "gap" else ADDED)
    if model := reader.answer("the model", sb.Model, family, table, formulas, subject=False):
        fit = read_printed(reader, model)
        if name == "samediff":
            read_the_rest(reader, fit)
        else:
            reader.result("findings", fit.findings)
    assert_plain(reader)


@slow
def test_a_family_of_ones_own(reader, own_family):  # noqa: F811
    family = type(own_family)(stimulus="shown", response=["n0", "n1"])
    model = sb.Model(family, study("yesno")[1], ADDED, subject=False)
    read_the_rest(reader, read_printed(reader, model))
    assert_plain(reader)
    assert "Detect is averaged over dose (0 and 10), with equal weights." in reader.texts


CALLS = {
    "discrim": lambda: sb.discrim(15, 30, "triangle", pd0=0.3),
    "ceiling": lambda: sb.discrim(30, 30, "tetrad"),
    "below chance": lambda: sb.discrim(2, 40, "duotrio", d_prime0=1),
    "betabin": lambda: sb.betabin([33, 30, 35, 5, 31, 34], 40, "triangle"),
    "twoac": lambda: sb.twoac([0, 5, 20]),
    "samediff": lambda: sb.samediff(8, 5, 4, 9),
    "dod": lambda: sb.dod([25, 22, 0, 20], [18, 22, 0, 35]),
    "yesno": lambda: sb.yesno(hits=20, misses=0, false_alarms=5, correct_rejections=15),
    "rating": lambda: sb.rating([20, 15, 10, 5], [8, 10, 14, 18]),
    "meta_d": lambda: sb.meta_d([30, 20, 8, 2], [3, 9, 18, 30]),
    "r_index": lambda: sb.r_index([20, 15, 10, 5], [8, 10, 14, 18]),
    "psychometric": lambda: sb.psychometric(range(1, 8), [1, 2, 5, 10, 15, 18, 19], 20),
    "step": lambda: sb.psychometric(range(1, 7), [0, 0, 0, 20, 20, 20], 20),
    "panel": lambda: sb.discrim_panel(sb.example("recipes"), "tetrad", pd0=0.3),
    "common": lambda: sb.compare_d_primes(
        {"old": sb.discrim(15, 30, "triangle"), "new": sb.discrim(25, 30, "duotrio")}
    ),
    "series": lambda: sb.best_estimate_thresholds(
        {"id": [1] * 4 + [2] * 4, "ppm": [1, 2, 4, 8] * 2, "right": [1, 1, 1, 1, 1, 0, 0, 1]},
        stimulus="ppm",
        response="right",
        subject="id",
    ),
}


@pytest.mark.parametrize("name", among(CALLS, slower=["panel", "step"]))
def test_a_result_of_one_call(reader, name):
    result = reader.result(name, CALLS[name])
    if isinstance(result, dict) and result.get("fit") is not None:
        reader.report("its brief page", result, brief=True)
    assert_plain(reader)


COMMANDS = [
    "discrim triangle 15 30",
    "rindex 20,15,10,5 8,10,14,18",
    "power tetrad --d-prime 1 --power 0.8",
    "boundaries --d-prime 1.5 --categories 4",
    "measures study.csv --stimulus shown --response n0,n1 --by id",
    "fit yesno study.csv --stimulus shown --response n0,n1 --method ml --subject false",
    "fit yesno study.csv --stimulus shown --response n0,n1 --method ml --by id",
    "psychometric MODELS/simulated_two_columns.txt 50 --seed 1",
    "discrim tetrad MODELS/simulated_recipes.csv --pd0 0.3",
    "run MODELS/twoac.toml --method ml",
]


@pytest.mark.parametrize("line", among(COMMANDS, slower=COMMANDS[-2:]))
def test_a_command(reader, command, line):
    study("yesno")[1].to_csv("study.csv", index=False)
    first, *rest = (word.replace("MODELS", str(ROOT / "models")) for word in line.split())
    with undrawn():
        finished = command(first, *rest)
    assert finished.out, finished.err
    reader.add(line, *printed_texts(finished.out), *printed_texts(finished.err))
    assert_plain(reader)


@pytest.mark.parametrize("name", ["yesno", "psychometric", "pairs"])
def test_the_population(reader, name):
    family, table = study(name, spread=0.3)
    fit = sb.Model(family, table, subject="id").fit("ml")
    rows, first = table[:1].assign(id="new"), next(iter(fit.model.formulas))
    reader.answer("a quantile", fit.estimates, first, quantile=0.1)
    reader.answer("a mean", fit.predict, rows, average_over="id")
    reader.answer("a new person", fit.predict, rows, new_subjects=True)
    if name == "psychometric":
        for mean in (None, "arithmetic"):
            reader.answer("a threshold", fit.threshold, 0.75, average_over="id", mean=mean)
    assert_plain(reader)
