"""Matching people across tasks, and the prior of the correlations between the tasks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import senspy_bayes as sb
from senspy_bayes.design.linked.correlations import CrossCorrelations
from senspy_bayes.numerics import numpy_ops
from tests.joint_studies import TWO_AFC, YES_NO, memory, memory_table, named, taste, taste_table

SIX = named(range(6))
THREE_TASKS = CrossCorrelations((2, 3, 2), (0, 2, 5))


def own_factors(cross, rng):
    """Return some Cholesky factors of the tasks' own correlations, on one diagonal."""
    within, start = np.zeros((cross.size,) * 2), 0
    for size in cross.sizes:
        rows = np.tril(np.abs(rng.standard_normal((size, size))))
        own = slice(start, start := start + size)
        within[own, own] = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return within


def test_each_task_keeps_its_own_correlations_and_the_unknowns_are_partial_ones():
    cross, rng = THREE_TASKS, np.random.default_rng(0)
    within, partials = own_factors(cross, rng), rng.uniform(-0.9, 0.9, len(cross.pairs))
    factor = within @ cross.factor(partials)
    matrix, task = factor @ factor.T, np.repeat(range(3), cross.sizes)
    np.testing.assert_allclose(factor, np.linalg.cholesky(matrix), atol=1e-10)
    np.testing.assert_allclose(matrix * (task[:, None] == task), within @ within.T, atol=1e-12)
    for (k, j), partial in zip(cross.pairs, partials, strict=True):
        some = [k, j, *range(j), *(i for i in range(k) if task[i] == task[k])]
        inverse = np.linalg.inv(matrix[np.ix_(some, some)])
        assert -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1]) == pytest.approx(partial)


def test_one_effect_in_each_task_has_a_uniform_correlation():
    found = CrossCorrelations((1, 1), (0, 1)).log_prior(numpy_ops, np.eye(2), np.c_[[0, -0.95]])
    np.testing.assert_allclose(found, np.log(0.5))


def test_the_prior_is_the_stated_mixture_over_valid_matrices():
    """Its density is carried to the correlations by a numerical Jacobian."""
    cross, rng = THREE_TASKS, np.random.default_rng(1)
    within, count, ratios = own_factors(cross, rng), len(cross.pairs), []
    main = np.array([{k, j} <= {0, 2, 5} for k, j in cross.pairs])
    for partials in rng.uniform(-0.8, 0.8, (4, count)):
        r, steps = cross.of_pairs(within, partials), 1e-6 * np.eye(count)
        slopes = cross.of_pairs(within, partials + steps) - cross.of_pairs(within, partials - steps)
        ours = cross.log_prior(numpy_ops, within, partials).item() - np.linalg.slogdet(slopes)[1]
        flat = 1 / stats.beta.pdf(r, 3.5, 3.5, -1, 2)
        ratios.append(ours - np.log(flat[main].mean() + flat.mean()))
    assert np.ptp(ratios) < 1e-6


@pytest.mark.parametrize("seed", [0, 1])
def test_the_prior_integrates_to_one_whatever_the_tasks_own_correlations(seed):
    cross, rng = CrossCorrelations((2, 2), (0, 2)), np.random.default_rng(seed)
    within, points = own_factors(cross, rng), stats.qmc.Sobol(4, rng=rng).random(2**16)
    partials = -np.cos(np.pi * points)  # More points lie near the ends, where the density peaks.
    weights = np.exp(cross.log_prior(numpy_ops, within, partials)[:, 0])
    weights *= (np.pi * np.sin(np.pi * points)).prod(axis=1)
    assert weights.mean() == pytest.approx(1, abs=0.02)
    drawn = np.array([cross.draw(rng, within) for _ in range(1500)])
    expected = np.average(cross.of_pairs(within, partials) ** 2, axis=0, weights=weights)
    np.testing.assert_allclose((cross.of_pairs(within, drawn) ** 2).mean(0), expected, atol=0.022)


def test_a_high_correlation_of_main_effects_stays_likely_among_many_effects():
    cross, rng = CrossCorrelations((4, 4), (0, 4)), np.random.default_rng(0)
    first = np.array([cross.draw(rng, np.eye(8))[0] for _ in range(600)])
    # A uniform prior gives 0.2, and LKJ(1) of 8 effects 0.005.
    assert (np.abs(first) > 0.8).mean() == pytest.approx(0.11, abs=0.035)


def account(**models):
    return " ".join(repr(sb.JointModel(models)).split())


def test_labels_match_as_they_do_elsewhere():
    said = account(a=memory([1, 2, 3, 4]), b=taste([4.0, 3.0, 2.0, 9.0]), c=taste(list("23456"), 1))
    assert "3 people did both a and b; 3 people did both a and c" in said
    assert "1 did only a (1); 1 did only b (9); 2 did only c (5, 6)" in said
    said = account(a=memory(SIX), b=taste([f" {label.lower()}" for label in SIX]))
    assert "6 people did both" in said
    assert "as 'P00' in a and 'p00' in b" in said


def in_labs(model, family, table):
    table = table.assign(lab=np.where(table[model].isin(SIX[:3]), "north", "south"))
    table[model] = table[model].str[1:].astype(int) % 3
    return sb.Model(family, table, f"1 + (1 | lab:{model})", subject=False)


def test_people_who_are_numbered_within_labs_are_matched_within_labs():
    first = in_labs("person", YES_NO, memory_table(SIX))
    assert "6 people did both" in account(a=first, b=in_labs("judge", TWO_AFC, taste_table(SIX)))
    with pytest.raises(sb.DataError, match="names a person only together with 'lab'"):
        account(a=first, b=taste([0, 1, 2]))


def sessions(where):
    parts = [memory_table(SIX, seed=day).assign(day=day) for day in (1, 2, 3)]
    table = pd.concat(parts, ignore_index=True)
    return sb.Model(YES_NO, table, subject="person", where=where)


def test_one_table_may_serve_two_tasks_with_other_rows_or_other_answers():
    assert "6 people did both" in account(a=sessions("day == 1"), b=sessions("day == 2"))
    wide = taste_table(SIX).assign(liked=taste_table(SIX, seed=5)["chosen"])
    liking = sb.PairedComparison(response="liked", trials="n")
    a, b = (sb.Model(family, wide, subject="judge") for family in (TWO_AFC, liking))
    assert "6 judges did both" in account(a=a, b=b)


def shuffled_copy():
    table = memory_table(SIX).sample(frac=1, random_state=1).reset_index(drop=True)
    return sb.Model(YES_NO, table, subject="person")


@pytest.mark.parametrize(
    ("other", "said"),
    [
        (lambda: taste(list("ABCDE")), "no one in common.*'P00', 'P01'.*'A', 'B'.*'judge'"),
        (lambda: taste(named([4, 5, 6, 7])), "only 'P04', 'P05' in common.*at least 3"),
        (lambda: taste([*SIX[:4], "P4", "p-05"]), "nearly the same: .*'P04' and 'P4'"),
        (lambda: sb.Model(TWO_AFC, taste_table(SIX), subject=False), "'b' nothing varies.*subject"),
        (lambda: memory(SIX), "the same answers"),
        (shuffled_copy, "the same answers"),
        (lambda: taste(SIX, priors={"effect(judge)": "StudentT(4)"}), "normal in 'a' and Stud"),
        (lambda: taste(SIX).fit("ml"), "'b' is a fit.*`.model`"),
        (lambda: taste_table(SIX), "'b' must be a `Model`, not a DataFrame"),
    ],
)
def test_a_task_that_cannot_be_linked_is_refused(other, said):
    with pytest.raises(sb.DataError, match=said):
        sb.fit_jointly({"a": memory(SIX), "b": other()})


def test_numbers_with_leading_zeros_and_overlapping_rows_are_refused():
    with pytest.raises(sb.DataError, match="nearly the same: 9 and '09'"):
        account(a=memory([9, 10, 11, 12]), b=taste(["09", "10", "11", "12", "x"]))
    with pytest.raises(sb.DataError, match="the same answers"):
        account(a=sessions("day <= 2"), b=sessions("day >= 2"))


@pytest.mark.parametrize("name", ["a::b", "a/b", "a:", "a, b", "", " a", 1])
def test_a_name_that_pymc_would_misread_is_refused(name):
    with pytest.raises(sb.DataError, match="name must be plain text without '::'"):
        sb.fit_jointly({name: memory(SIX), "b": taste(SIX)})


def test_one_model_or_a_list_is_refused():
    with pytest.raises(sb.DataError, match="two or more models"):
        sb.fit_jointly({"a": memory(SIX)})
    with pytest.raises(sb.DataError, match=r"dictionary of models.*not a list"):
        sb.fit_jointly([memory(SIX), taste(SIX)])
