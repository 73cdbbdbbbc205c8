"""Laws in options and in analysis files."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from senspy_bayes.cli import option_values
from tests.helpers import options_in

POWER = "= power(ppm, unit, exponent)"
FIT = "fit 2afc doses.csv --response k --trials n --method ml --no-crosscheck --no-progress"


@pytest.fixture(autouse=True)
def doses(command):
    """Counts at their expectations, where d′ is ppm / 8 in apple juice and ppm / 16 in orange."""
    table = pd.DataFrame({"juice": np.repeat(["apple", "orange"], 3), "ppm": [2, 6, 16] * 2})
    d_prime = table["ppm"] / np.repeat([8, 16], 3)
    table = table.assign(k=np.rint(1e5 * norm.cdf(d_prime / 2**0.5)).astype(int), n=100_000)
    table.to_csv("doses.csv", index=False)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (POWER, POWER),
        ("= a * (x >= 2)", "= a * (x >= 2)"),
        ("d_prime== rate * week", {"d_prime": "= rate * week"}),
        ("d_prime = = rate * week", {"d_prime": "= rate * week"}),
        ("d_prime ~ = rate * `a~b`", {"d_prime": "= rate * `a~b`"}),
        (f"d_prime {POWER}", {"d_prime": POWER}),
        ("d_prime = dose * week", {"d_prime": "dose * week"}),
    ],
)
def test_an_equation_keeps_its_equals_sign(typed, meant):
    assert option_values.formulas([typed]) == meant


def test_a_prior_is_split_at_the_equals_sign_outside_its_brackets():
    typed = ["rate = Normal(mu=0, sigma=1)", "d_prime[product=A]=HalfNormal(sigma=2)"]
    meant = {"rate": "Normal(mu=0, sigma=1)", "d_prime[product=A]": "HalfNormal(sigma=2)"}
    assert option_values.priors(typed) == meant


def test_a_plain_law_goes_with_the_formulas_of_its_parameters(command):
    found = command(FIT, "--formula", POWER, "--formula", "unit ~ juice", "--json")
    assert found.json["formulas"] == {"d_prime": POWER, "unit": "juice", "exponent": "juice"}
    assert found.estimate("unit[juice=orange]") == pytest.approx(16, rel=1e-3)
    assert " for d_prime" not in found.out and "law of" not in found.out
    assert "twice" in command(FIT, "--formula", POWER, "--formula", "d_prime ~ 1").err


def test_an_equation_without_its_sign_is_told_what_to_type(command):
    prior = ("--prior", "rate ~ HalfNormal(1)", "--where", "juice == apple", "--json")
    refused = command(FIT, "--formula", "d_prime = rate * ppm", *prior)
    assert refused.status == 2
    found = command(FIT, *options_in(refused.err, "--formula")[0], *prior)
    assert found.estimate("rate") == pytest.approx(1 / 8, rel=1e-3)


def test_groups_that_are_fitted_apart_print_the_laws_parameters(command):
    found = command(FIT, "--formula", POWER, "--by", "juice")
    assert ["juice", "unit", "exponent"] in [line.split() for line in found.out.splitlines()]


@pytest.mark.slow
def test_the_written_file_repeats_a_law_whose_parameter_is_named_like_a_key(command):
    law = ("--formula", "d_prime== ppm / noise", "--formula", "noise ~ juice")
    first = command(FIT, *law, "--prior", "noise = HalfNormal(sigma=20)", "--out", "out", "--json")
    assert first.estimate("noise[juice=apple]") == pytest.approx(8, rel=1e-3)
    written = tomllib.loads(Path("out/analysis.toml").read_text())
    assert written["formulas"] == {"d_prime": "= ppm / noise", "noise": "juice"}
    assert command("run out/analysis.toml --json").json["summary"] == first.json["summary"]


def test_a_file_with_a_law_and_no_format_stood_for_no_earlier_model(command):
    Path("a.toml").write_text(
        'family = "2afc"\ndata = "doses.csv"\nresponse = "k"\ntrials = "n"\nmethod = "ml"\n'
        'crosscheck = false\n[formulas]\nd_prime = "= proportional(ppm, trend)"\ntrend = "juice"\n'
    )
    found = command("run a.toml --json")
    assert found.estimate("trend[juice=apple]") == pytest.approx(1 / 8, rel=1e-3)
    assert "format" not in found.err
