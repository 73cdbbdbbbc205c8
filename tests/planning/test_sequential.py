import math
import pickle
import warnings
from fractions import Fraction
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy.stats import binom

import senspy_bayes as sb
from senspy_bayes.plots.style import detached
from tests.helpers import advice_in, reference, refusal
from tests.reading import faults_in, printed_texts

pytestmark = pytest.mark.filterwarnings("error::senspy_bayes.FitWarning")
PLAN = sb.sequential_plan("triangle", pd=0.3)


def quiet_plan(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        return sb.sequential_plan(*arguments, **options)


def stops(answers, pc0, plan):
    """Return where each row of answers stops and whether as different, by its likelihood ratio."""
    pc1, alpha, beta, most = (plan[key] for key in ("pc", "alpha", "beta", "most"))
    ratio = np.where(answers, math.log(pc1 / pc0), math.log((1 - pc1) / (1 - pc0))).cumsum(axis=1)
    high = ratio >= math.log((1 - beta) / alpha) - 1e-10
    ended = high | (ratio <= math.log(beta / (1 - alpha)) + 1e-10)
    if most:
        high[:, most - 1] = answers[:, :most].sum(axis=1) >= plan["count_at_cap"]
        ended[:, most - 1] = True
    assert ended.any(axis=1).all()
    last = ended.argmax(axis=1)
    return last + 1, high[np.arange(len(last)), last]


def enumerated(pc0, plan):
    """Return the risks and the mean sizes, from every series of answers up to the cap."""
    answers = np.array(list(product([0, 1], repeat=plan["most"])))
    n, different = stops(answers, pc0, plan)
    null, other = (np.where(answers, p, 1 - p).prod(axis=1) for p in (pc0, plan["pc"]))
    return {
        "false_different": null @ different,
        "false_similar": other @ ~different,
        "mean_n_null": null @ n,
        "mean_n_alternative": other @ n,
    }


@pytest.mark.parametrize("share", [0.3, 0.5])
def test_plans_equal_the_reference(share):
    known = reference("sequential")[f"triangle pd={share} alpha=0.05 beta=0.1"]
    same = ("slope", "lower", "upper", "fixed_n", "between_beyond_fixed_n")
    expected = {key: known[key] for key in same} | {
        "false_different": known["null"]["differ"],
        "false_similar": known["alt"]["alike"],
        "different_between": known["between"]["differ"],
        "mean_n_null": known["null"]["mean_n"],
        "mean_n_alternative": known["alt"]["mean_n"],
        "mean_n_between": known["between"]["mean_n"],
    }
    plan = sb.sequential_plan("triangle", pd=share, alpha=0.05, beta=0.1, most=None)
    assert {key: plan[key] for key in expected} == pytest.approx(expected, rel=1e-9)


def test_an_ordinary_test_after_each_assessor_errs_as_the_manual_says():
    going = np.ones(1)
    for n in range(1, 61):
        going = np.convolve(going, [2 / 3, 1 / 3]) * (binom.sf(np.arange(-1, n), n, 1 / 3) > 0.05)
    known = reference("sequential")["peeking: exact 5% test after every assessor to 60"]
    assert 1 - going.sum() == pytest.approx(known["differ"])


@pytest.mark.parametrize(("protocol", "pc0", "most"), [("tetrad", 1 / 3, None), ("2afc", 0.5, 30)])
def test_risks_and_sizes_equal_a_simulation(protocol, pc0, most):
    plan, rng = quiet_plan(protocol, pd=0.45, most=most), np.random.default_rng(1)
    truths = {
        "null": (pc0, plan["false_different"]),
        "alternative": (plan["pc"], 1 - plan["false_similar"]),
        "between": (plan["slope"], plan["different_between"]),
    }
    for name, (pc, chance) in truths.items():
        n, different = stops(rng.random((8000, most or 300)) < pc, pc0, plan)
        for found, exact in ((different, chance), (n, plan[f"mean_n_{name}"])):
            assert found.mean() == pytest.approx(exact, abs=4 * found.std() / len(n) ** 0.5)
        long = plan[f"long_n_{name}"]
        assert (n < long).mean() - 0.01 < 0.95 < (n <= long).mean() + 0.01


@settings(max_examples=40)
@given(
    st.sampled_from([("2afc", 1 / 2), ("triangle", 1 / 3), ("double_triangle", 1 / 9)]),
    st.floats(0.3, 0.95),
    st.floats(0.01, 0.45),
    st.floats(0.01, 0.45),
    st.lists(st.booleans(), min_size=1, max_size=10),
)
def test_any_small_cap_equals_an_enumeration(task, share, alpha, beta, answers):
    protocol, pc0 = task
    plan = quiet_plan(protocol, pd=share, alpha=alpha, beta=beta, most=len(answers))
    exact = enumerated(pc0, plan)
    assert {key: plan[key] for key in exact} == pytest.approx(exact, abs=1e-12)

    def keeps(risks):
        return risks["false_different"] <= alpha + 1e-11 and risks["false_similar"] <= beta + 1e-11

    assert bool(plan["notes"]) != keeps(exact)
    if plan["notes"]:  # Then no other count between the lines would have done.
        middle = plan["slope"] * plan["most"]
        counts = range(
            math.floor(middle + plan["lower"]) + 1, math.ceil(middle + plan["upper"]) + 1
        )
        assert not any(keeps(enumerated(pc0, {**plan, "count_at_cap": c})) for c in counts)
    (n,), (different,) = stops(np.array([answers]), pc0, plan)
    with warnings.catch_warnings(action="ignore"):
        found = plan.decide(answers)
    assert (found["outcome"], found["n"]) == ("different" if different else "similar", n)


@pytest.mark.parametrize(("risk", "lead"), [(0.2, 2), (1 / 9, 3), (1 / 17, 4)])
def test_a_count_on_a_line_has_reached_it(risk, lead):
    # Each answer doubles or halves the likelihood ratio, so this is the gambler's ruin.
    plan = sb.sequential_plan("triangle", pd=0.5, alpha=risk, beta=risk)
    ruin = float(Fraction(2**lead - 1, 4**lead - 1))
    assert (plan["false_different"], plan["false_similar"]) == pytest.approx((ruin, ruin))
    assert plan["mean_n_between"] == pytest.approx(lead**2)
    for level, (last, outcome) in product((0, 1, 500), enumerate(["similar", "different"])):
        answers = [1, 0] * level + [last] * lead
        assert plan.decide(answers[:-1])["outcome"] == "continue"
        assert plan.decide(answers)["outcome"] == outcome


def test_the_difference_may_be_given_on_any_scale():
    for scale in ("pc", "d_prime"):
        other = sb.sequential_plan("triangle", **{scale: PLAN[scale]})
        assert (other["slope"], other["pd"]) == pytest.approx((PLAN["slope"], 0.3))
    double = sb.sequential_plan("duotrio", pc=0.5, double=True)
    assert double["pd"] == pytest.approx(1 / 3)
    assert double["fixed_n"] == sb.sample_size("double_duotrio", pc=0.5, beta=0.1)


@pytest.mark.parametrize(("most", "advised"), [(2, [72]), (53, [72]), (71, [72]), (73, [72, 74])])
def test_a_cap_that_breaks_a_risk_warns_and_names_caps_that_do_not(most, advised):
    with pytest.warns(sb.FitWarning, match="false “similar” is .*above the 10%") as caught:
        plan = sb.sequential_plan("triangle", pd=0.3, most=most)
    assert plan["false_different"] <= 0.05 < 0.1 < plan["false_similar"]
    assert advice_in(str(caught[0].message), "most") == advised
    assert "Read this before" in repr(plan)
    for cap in advised:
        kept = sb.sequential_plan("triangle", pd=0.3, most=cap)
        assert kept["false_different"] <= 0.05
        assert kept["false_similar"] <= 0.1
    with pytest.warns(sb.FitWarning, match="above the 10%"):
        plan.decide([0])


@pytest.mark.parametrize("most", [200, 1_000_000])
def test_a_distant_cap_divides_the_runs_where_the_evidence_is_even(most):
    plan = sb.sequential_plan("triangle", pd=0.3, most=most)
    assert plan["count_at_cap"] == math.ceil(PLAN["slope"] * most)
    assert plan["false_similar"] == pytest.approx(PLAN["false_similar"], abs=1e-3)


def test_lines_that_break_a_risk_warn_without_a_cap():
    with pytest.warns(sb.FitWarning, match="false “different” is 5.5%.*fixed panel of 16"):
        sb.sequential_plan("triangle", pd=0.5, beta=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "just one of"),
        ({"pd": 0.3, "pc": 0.6}, "just one of"),
        ({"pd": 30}, "30% is 0.3"),
        ({"pd": 0}, "everyone guesses"),
        ({"d_prime": 0}, "everyone guesses"),
        ({"pd": 1}, "everyone is right"),
        ({"pd": 0.001}, "more than 10,000 assessors"),
        ({"pd": 0.3, "beta": 0.9}, "For a power of 0.9"),
        ({"pd": 0.3, "alpha": 0.5, "beta": 0.5}, "toss of a coin"),
        ({"pd": 0.3, "most": 0}, "`most` must be a whole number"),
    ],
)
def test_a_plan_that_makes_no_sense_is_refused(options, message):
    assert message in refusal(sb.sequential_plan, "triangle", **options)


def test_a_decision_stops_at_the_first_crossing_and_offers_no_estimate():
    found = PLAN.decide([1] * 7 + [0] * 40)
    assert (found["outcome"], found["n"], found["ignored"]) == ("different", 7, 40)
    assert not {"p_value", "pd", "d_prime"} & set(found)
    assert "biases" in repr(found)
    assert (PLAN.decide([])["outcome"], PLAN.decide([])["n"]) == ("continue", 0)
    assert "at least 6 more" in PLAN.decide([1, 0, 0, 1])["verdict"]
    assert PLAN.decide([1, 0, 0, 1] + [1] * 6)["outcome"] == "different"
    assert repr(pickle.loads(pickle.dumps(PLAN)).decide([1])) == repr(PLAN.decide([1]))


@pytest.mark.parametrize(
    "answers",
    [
        (True, False, False, True),
        np.array([1.0, 0, np.nan, 0, 1]),
        ["Right", "wrong ", "WRONG", "right", None],
        ["correct", "incorrect", "incorrect", "correct"],
        [*"ynny"],
        pd.Series([1, 0, 0, 1], index=[9, 3, 2, 1]),
        {"Judge": [*"dcbae"], "result": ["yes", "no", "no", "yes", ""]},
        {"n": [1, 2, 3, 4], "correct": [1, 0, 0, 1], "total": [1, 1, 1, 2]},
    ],
)
def test_answers_are_read_as_people_record_them(answers):
    assert PLAN.decide(answers)["path"] == [1, 1, 1, 2]


def test_own_codes_and_columns():
    table = {"who": [*"abab"], "product": [*"xxyy"], "mark": [*"-++-"], "age": [30, 40] * 2}
    options = {"response": "mark", "subject": "who", "levels": ["-", "+"]}
    assert PLAN.decide(table, **options, where="product == y")["path"] == [1, 1]
    assert "(the second at index 2)" in refusal(PLAN.decide, table, **options)


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ([1, 0, 2], "The answer 2 at place 3 of the list"),
        (["same", "different"], "cannot be read as right or wrong"),
        ({0, 1}, "in their order"),
        ({"assessor": ["Ann", "Bo", "ann "], "correct": [1, 0, 1]}, "index 2, after index 0"),
        (pd.Series([1, 0], pd.Index([7, 7], name="assessor")), "7 answers again"),
        ({"assessor": ["Ann", None], "correct": [1, 0]}, "missing in 1 row (first at index 1)"),
        ({"replicate": [1, 1, 2], "correct": [1, 0, 1]}, "second replicate at index 2"),
        ({"correct": [1, 0], "total": [3, 3]}, "a row for each assessor"),
        ({"correct": [1, 0], "count": [12, 9]}, "a row for each assessor"),
        ({"error": [1, 0]}, "If 1 means 'wrong'"),
    ],
)
def test_answers_that_would_mislead_are_refused(answers, message):
    assert message in refusal(PLAN.decide, answers)


def test_one_person_may_repeat_on_purpose_but_a_panel_is_doubted():
    table = {"assessor": ["Ann"] * 3, "correct": [1, 0, 1]}
    assert PLAN.decide(table, subject=False)["n"] == 3
    with pytest.warns(sb.FitWarning, match="several people"):
        PLAN.decide(table | {"assessor": ["Ann", "Bo", "Ann"]}, subject=False)


@pytest.mark.parametrize(
    ("correct", "message"),
    [([0] * 10 + [1] * 15, "sorted"), ([0] * 20 + [1] + [0] * 20, "far below chance")],
)
def test_a_sorted_or_flipped_table_is_doubted(correct, message):
    with pytest.warns(sb.FitWarning, match=message):
        assert PLAN.decide({"correct": correct})["outcome"] == "similar"


def test_a_heading_that_could_be_an_answer_loses_none(tmp_path):
    (path := tmp_path / "answers.csv").write_text("correct\nwrong\ncorrect\ncorrect\n")
    assert "a heading or an answer" in refusal(PLAN.decide, path)
    for text in ("correct\n0\n1\n1\n", "0\n1\n1\n", "result\nwrong\ncorrect\ncorrect\n"):
        path.write_text(text)
        assert PLAN.decide(path)["path"] == [0, 1, 2]


def test_the_chart_has_the_lines_the_regions_and_the_path_up_to_the_stop():
    with detached():
        ax = PLAN.plot([1] * 9)
        capped = sb.plots.sequential_chart(sb.sequential_plan("triangle", pd=0.3, most=80))
    for line, key in zip(ax.lines, ("upper", "lower"), strict=False):
        x, y = line.get_data()
        assert y == pytest.approx(PLAN["slope"] * x + PLAN[key])
    assert list(ax.lines[2].get_ydata()) == list(range(8))
    assert {text.get_text() for text in ax.texts} == {"Stop: different", "Stop: similar", "Go on"}
    assert "Cap: 35 of 80 is different" in capped.get_legend_handles_labels()[1]
    assert "sequential_plan" in refusal(sb.plots.sequential_chart, {"slope": 0.5})


def test_all_that_is_printed_is_in_words():
    capped = sb.sequential_plan("triangle", pd=0.3, most=80)
    at_cap = capped.decide([1, 0, 0, 1, 0, 1, 0] * 12)
    assert "too few at the cap" in at_cap["verdict"]
    for result in (PLAN, capped, at_cap, PLAN.decide([1] * 9), PLAN.decide([1, None, 0])):
        assert not [fault for text in printed_texts(repr(result)) for fault in faults_in(text)]
        assert result._repr_html_()
