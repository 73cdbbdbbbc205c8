import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import senspy_bayes as sb
from senspy_bayes.engines.llvm import machine
from senspy_bayes.engines.sample import nuts
from tests.examples import hierarchical, pooled


def panel(d_prime, trials, tau, seed):
    """Simulate the differencing rule trial by trial, for 30 assessors who differ."""
    rng, rows = np.random.default_rng(seed), []
    for assessor in range(30):
        own, stretch = d_prime * rng.lognormal(0, 0.25), rng.lognormal(0, 0.2)
        for pair in (0, 1):
            felt = np.abs(rng.normal(pair * own, 2**0.5, trials))
            rows += [
                (assessor, pair, rating)
                for rating in np.searchsorted(np.multiply(tau, stretch), felt)
            ]
    return pd.DataFrame(rows, columns=["assessor", "pair", "rating"])


@pytest.mark.parametrize("trials", [10, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("d_prime", [0.2, 1.5])
@pytest.mark.parametrize(
    ("family", "tau"),
    [
        (sb.SameDifferent, [1.1]),
        pytest.param(sb.DegreeOfDifference, [0.5, 1.2, 2.1], marks=pytest.mark.slow),
    ],
)
def test_difference_panels_sample_without_tuning(family, tau, d_prime, trials):
    model = sb.Model(
        family(stimulus="pair", response="rating"),
        panel(d_prime, trials, tau, 1),
        subject="assessor",
    )
    fit = model.fit(seed=1)
    assert fit.diagnose().figures["r_hat"] <= 1.01
    assert fit.diagnose().figures["divergences"] < 20
    found = fit.estimates("d_prime", conf_level=0.995).iloc[0]
    assert found["lower"] < d_prime < found["upper"]


def test_with_no_information_the_hierarchy_returns_its_prior():
    table = pd.DataFrame(
        {
            "who": list("aabbccdd"),
            "x": [1, 2] * 4,
            "hits": 1,
            "misses": 1,
            "false_alarms": 1,
            "correct_rejections": 1,
        }
    )

    class Deaf(sb.YesNo):
        def log_likelihood(self, ops, values, stimulus, counts):
            return 1e-9 * super().log_likelihood(ops, values, stimulus, counts)

    formulas = {"d_prime": "1 + (1 + x | who)", "criterion": "1 + (1 | who)"}
    with pytest.warns(sb.FitWarning, match="comes from the prior"):
        draws = sb.Model(Deaf(), table, formulas, priors={"cor": "LKJ(1.5)"}).fit(seed=1).draws()
    # Under LKJ(eta) in three dimensions, each correlation is Beta(eta + 1/2, eta + 1/2) on (-1, 1).
    expected = dict.fromkeys(draws.filter(like="cor("), stats.beta(2, 2, -1, 2))
    expected |= {"d_prime": stats.norm(0, 2.5), "sd(criterion | who)": stats.halfnorm(0, 0.75)}
    assert len(expected) == 5
    for name, distribution in expected.items():
        assert stats.kstest(draws[name], distribution.cdf).statistic < 0.05, name


def crowd(trials, sd):
    """Return a model of 400 people's 2-AFC counts, and how many gave each count."""
    rng = np.random.default_rng(0)
    first = rng.binomial(trials, stats.norm.cdf(rng.normal(0.6, sd, 400) / 2**0.5))
    table = {"who": range(400), "first": first, "n": [trials] * 400}
    priors = {"d_prime": "Normal(0, 2)", "sd": "HalfNormal(1)"}
    family = sb.PairedComparison(response="first", trials="n")
    return sb.Model(family, table, subject="who", priors=priors), np.bincount(first)


@pytest.mark.parametrize(("trials", "sd"), [(4, 0.3), (60, 0.5)], ids=["skewed", "nearly normal"])
def test_a_large_hierarchy_takes_long_steps_to_the_posterior_of_quadrature(trials, sd):
    model, people = crowd(trials, sd)
    means, sds = np.linspace(0.3, 0.9, 121), (np.arange(200) + 0.5) / 200
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    x = (means[:, None, None] + sds[:, None] * z) / 2**0.5
    yes, no = special.log_ndtr(x), special.log_ndtr(-x)
    log = stats.norm.logpdf(means, 0, 2)[:, None] + stats.halfnorm.logpdf(sds)
    for k in np.flatnonzero(people):
        log += people[k] * np.log(np.exp(k * yes + (trials - k) * no) @ weights)
    mass = special.softmax(log)

    fit = model.fit(seed=1, draws=2000)
    assert fit.status == "ok"
    # Leapfrog takes 15 steps for each draw of so many coordinates.
    assert fit.inference.draws.stats["n_steps"].mean() < 11
    shares = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    for name, grid, own in (
        ("d_prime", means, mass.sum(1)),
        ("sd(d_prime | who)", sds, mass.sum(0)),
    ):
        found = np.interp(fit.draws()[name].quantile(shares), grid, own.cumsum() - own / 2)
        # The allowance is four standard errors at an ESS of 1,500.
        assert (abs(found - shares) < 4 * np.sqrt(shares * (1 - shares) / 1500)).all(), name


def test_long_steps_do_not_merely_mirror_a_normal_posterior():
    table = pd.DataFrame({"product": range(300), "first": 3000, "n": 5000})
    family = sb.PairedComparison(response="first", trials="n")
    fit = sb.Model(family, table, "C(product)").fit(seed=1)
    # The delta method gives the SD of √2 Φ⁻¹(p).
    expected = np.sqrt(2 * 0.6 * 0.4 / 5000) / stats.norm.pdf(stats.norm.ppf(0.6))
    assert fit.inference.draws.info["attempts"] == 1
    assert fit.estimates("d_prime")["sd"].to_numpy() == pytest.approx(expected, rel=0.08)


def test_a_large_hierarchy_that_mixed_slowly_is_repeated_by_leapfrog(monkeypatch):
    slow = iter([True, False])
    monkeypatch.setattr(nuts, "_mixes_slowly", lambda draws: next(slow))
    draws = crowd(60, 0.5)[0].fit(seed=1, progress=False).inference.draws
    assert draws.info["attempts"] == 2
    assert draws.stats["n_steps"].mean() > 11


def test_a_seed_fixes_the_draws():
    model = pooled("dod")
    assert model.fit(seed=3).draws().equals(model.fit(seed=3).draws())
    assert not model.fit(seed=3).draws().equals(model.fit(seed=4).draws())


def test_an_unknown_version_of_nutpie_gives_the_same_draws_through_python(monkeypatch):
    model = hierarchical("yesno", subjects=6)
    direct = model.fit(seed=3).draws()
    monkeypatch.setattr("nutpie.__version__", "99.0.0")
    monkeypatch.delattr("senspy_bayes.engines.sample.nutpie_adapter._direct")
    assert model.fit(seed=3).draws().equals(direct)


def test_new_data_sizes_and_priors_reuse_the_compiled_code():
    first = hierarchical("yesno", subjects=6)
    with pytest.warns(sb.FitWarning):
        first.fit(draws=20, tune=20)
        compiled = machine._compile.cache_info().misses
        data = hierarchical("yesno", subjects=9, trials=7, seed=5).data
        priors = {"d_prime": "Normal(1, 3)", "sd": "HalfNormal(0.3)"}
        sb.Model(first.design.family, data, {"d_prime": "half"}, subject="who", priors=priors).fit(
            draws=20, tune=20
        )
    assert machine._compile.cache_info().misses == compiled


def test_a_bad_run_warns_unasked_and_says_what_to_try():
    with pytest.warns(sb.FitWarning, match="Raise `draws`"):
        fit = hierarchical("yesno", subjects=6).fit(seed=1, draws=25, tune=20)
    assert fit.status == "not_converged"
    assert not fit.diagnose().ok
    assert "effective sample size" in repr(fit.diagnose())


@pytest.mark.parametrize(
    ("prior", "distribution"),
    [
        ("Uniform(0.5, 1)", stats.uniform(0.5, 0.5)),
        ("Normal(1, 0.3)", stats.truncnorm(-1 / 0.3, np.inf, 1, 0.3)),
        ("TruncatedNormal(1, 1, upper=1.5)", stats.truncnorm(-1, 0.5, 1, 1)),
        ("HalfStudentT(3, 0.5)", stats.t(3, 0, 0.5)),
        ("Gamma(3, 4)", stats.gamma(3, 0, 1 / 4)),
        ("LogNormal(-0.5, 0.4)", stats.lognorm(0.4, 0, np.exp(-0.5))),
        ("Exponential(2)", stats.expon(0, 0.5)),
    ],
)
@pytest.mark.parametrize("engine", ["pymc", "numpy"])
def test_priors_are_on_the_natural_scale(prior, distribution, engine):
    grid = np.linspace(1e-4, 6, 20_000)
    density = distribution.pdf(grid) * stats.binom.pmf(14, 20, stats.norm.cdf(grid / 2**0.5))
    result = sb.discrim(
        14, 20, "2afc", method="bayes", engine=engine, priors={"d_prime": prior}, seed=1
    )
    shares = np.interp(
        [result["d_prime"], *result["ci_d_prime"]], grid, density.cumsum() / density.sum()
    )
    assert (np.abs(shares - [0.5, 0.025, 0.975]) < [0.045, 0.017, 0.017]).all()
    mode = sb.discrim(14, 20, "2afc", method="map", priors={"d_prime": prior})["d_prime"]
    assert mode == pytest.approx(grid[density.argmax()], abs=1e-3)
