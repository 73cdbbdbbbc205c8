"""Reading rankings as labs export them, and writing simulated ones back."""

import numpy as np
import pandas as pd
import pytest

import senspy_bayes as sb
from tests.families.scaling.ballots import PRODUCTS, long, of_long, of_wide, orders, wide
from tests.helpers import advice_in, refusal

NAN = np.nan


def one(*ranks, **options):
    table = pd.DataFrame([ranks], columns=PRODUCTS[: len(ranks)])
    (order,) = orders(of_wide(table, **options))
    return order


@pytest.mark.parametrize(
    "ranks",
    [
        (1, 2.5, 2.5, 4),
        (1, 2, 2, 4),
        (1, 3, 3, 4),
        (1, 2, 2, 3),
        ("1", "2.5", " 2.5", "4"),
        ("1st", "=2", "2nd", "4th"),
        ("First", "T2", "2=", "last"),
    ],
    ids=str,
)
def test_every_way_of_writing_a_tie_is_read_alike(ranks):
    assert one(*ranks) == "A > B = C > D"


def test_blanks_are_read_as_the_user_says():
    assert one(2, NAN, 1, NAN, blank="last") == "C > A > B = D"
    assert one(4, NAN, 1, NAN, blank="middle") == "C > B = D > A"
    assert one(5, 2, 1, NAN, 4, blank="middle") == "C > B > D > E > A"
    assert one("worst", "", "Best", None, blank="middle") == "C > B = D > A"
    assert one(-1, NAN, 1, NAN, blank="middle", levels=[1, -1]) == "C > B = D > A"
    assert one(2, NAN, 1, 3, blank="not_served") == "C > A > D"
    assert "one end" in refusal(one, 2, NAN, 1, NAN, blank="middle")


def test_levels_name_ranks_that_are_words_or_run_backwards():
    assert one(1, 3, 2, levels=[3, 2, 1]) == "B > C > A"
    assert one("poor", "good", "poor", levels=["good", "fair", "poor"]) == "B > A = C"
    assert "'fine' at index 0, which is not in" in refusal(one, "fine", "good", levels=["good"])


def test_both_layouts_and_counts_give_the_same_ballots():
    table = wide(60, values=[0, 1, 2])
    counted = table.value_counts(list("ABC")).reset_index(name="n")
    counted_long = long(counted.drop(columns="n").assign(consumer=counted.index, visit=0))
    counted_long["n"] = counted["n"].to_numpy()[counted_long["consumer"]]
    expected = orders(of_wide(table))
    assert orders(of_long(long(table).sample(frac=1, random_state=0))) == expected
    assert orders(of_wide(counted, count="n")) == expected
    assert orders(of_long(counted_long, count="n")) == expected
    assert [n.kind for n in of_wide(counted).notes] == ["counts_read_as_trials"]
    counted_long.loc[4, "n"] += 1
    assert "index 4" in refusal(of_long, counted_long, count="n")


def test_a_top_three_is_asked_about_in_either_layout():
    table = wide(80, values=np.linspace(0, 2, 6))
    top = table.mask((table > 3) & table.columns.isin(list("ABCDEF")))
    expected = orders(of_wide(table.mask(top.isna(), 4)))
    for make, data in ((of_wide, top), (of_long, long(top)), (of_long, long(top).dropna())):
        assert advice_in(refusal(make, data), "blank") == ["last", "middle", "not_served"]
        assert orders(make(data, blank="last")) == expected


def test_incomplete_blocks_are_taken_with_a_note():
    table = wide(50)
    served = np.resize(
        [[1, 1, 1, 0, 0], [0, 0, 1, 1, 1], [1, 1, 0, 1, 1], [1, 1, 1, 1, 1]], (50, 5)
    )
    table[PRODUCTS] = table[PRODUCTS].where(served == 1).rank(axis=1)
    assert [n.kind for n in of_wide(table).notes] == ["blanks_not_served"]
    assert orders(of_long(long(table).dropna())) == orders(of_wide(table))
    assert not of_wide(table, blank="not_served").notes


def test_empty_ballots_and_products_are_left_out_with_notes():
    table = wide(20).assign(F=NAN)
    table.loc[3, PRODUCTS] = NAN
    table.loc[5, PRODUCTS] = [1, NAN, NAN, NAN, NAN]
    model = of_wide(table, blank="not_served")
    assert model.design.cells.trials.sum() == 18
    assert [n.kind for n in model.notes] == ["ballots_left_out", "never_ranked"]


@pytest.mark.parametrize(
    ("rank", "said"),
    [
        (6, "The rank of 'B' at index 7 is 6, but that ballot ranks 5 products"),
        (0, "missing=[0]"),
        (-2, "at index 7 is -2"),
        ("tasty", "'tasty' at index 7, which is not a rank"),
    ],
)
def test_a_rank_outside_the_ballot_names_its_row(rank, said):
    table = wide(10).astype({"B": object})
    table.loc[7, "B"] = rank
    assert said in refusal(of_wide, table)


def test_ranks_that_make_no_order_name_their_row():
    assert "at index 0 is 3, but the ballot's ranks (1, 1, 1, 3)" in refusal(one, 1, 1, 1, 3)
    assert "make no order" in refusal(one, 1, 2.5, 3, 4)


def test_a_product_twice_names_both_rows_of_the_file(tmp_path):
    table = long(wide(10))
    table.loc[7, "soup"] = "A"
    table.to_csv(tmp_path / "soups.csv", index=False)
    said = refusal(of_long, tmp_path / "soups.csv")
    assert "'A' is on one ballot twice, at line 7 of soups.csv and at line 9 of soups.csv" in said


def test_several_ballots_a_person_are_told_how_to_be_named():
    table = long(wide(10, replicates=2))
    (ballot,) = advice_in(refusal(of_long, table, ballot="consumer"), "ballot")
    assert of_long(table, ballot=ballot).formulas == {"d_prime": "item + (1 | consumer)"}


def test_two_visits_with_other_products_are_not_read_as_ties():
    table = long(wide(10, values=[0, 1, 2], replicates=2))
    table["soup"] += table["visit"].astype(str)
    assert advice_in(refusal(of_long, table, ballot="consumer"), "ballot") == [
        ["consumer", "visit"]
    ]


def test_other_mistakes_are_refused():
    table = long(wide(10)).assign(salt=lambda t: t["soup"] == "A")
    assert "'salt' changes within a ballot" in refusal(of_long, table, "salt")
    assert "Write `item`" in refusal(of_long, table, "soup")
    assert "both `product` and `ballot`" in refusal(sb.Model, sb.Ranks(response="rank"), table)
    places = {"Rank 1": [3, 1], "Rank 2": [1, 2], "Rank 3": [2, 3]}
    assert "named like places" in refusal(sb.Model, sb.Ranks(response=list(places)), places)
    many = pd.DataFrame([range(1, 17)]).add_prefix("p")
    assert "more than 15" in refusal(sb.Model, sb.Ranks(response=list(many)), many)
    apart = pd.DataFrame([[1, 2, NAN, NAN], [NAN, NAN, 2, 1]], columns=list("ABCD"))
    assert "2 unconnected sets" in refusal(of_wide, apart)
    assert "take no `trials`" in refusal(sb.Ranks, response=PRODUCTS, trials="n")


@pytest.mark.parametrize("layout", ["wide", "long", "long, without blanks"])
@pytest.mark.parametrize("count", [None, "n"])
def test_a_simulated_table_is_read_as_its_model_was(layout, count):
    table = wide(30)
    table[PRODUCTS] = table[PRODUCTS].where(table[PRODUCTS] <= 2)
    table = table if layout == "wide" else long(table)
    table = table.dropna() if "without" in layout else table
    make = of_wide if layout == "wide" else of_long
    options = {"blank": "last", "count": count, "subject": False}
    model = make(table.assign(n=3) if count else table, **options)
    new = model.simulate({"d_prime": [0, -30, 30, -30, 0]}, seed=1)
    found = orders(make(new, **options))
    assert {order[:5] for order in found} == {"C > A", "C > E"}
    assert "without" in layout or "C > A > B = D = E" in found
    assert sum(found.values()) == (90 if count else 30)
    assert list(new) == list(model.data)
