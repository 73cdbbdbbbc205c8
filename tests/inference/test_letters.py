from itertools import combinations

from hypothesis import given, strategies as st

from senspy_bayes.inference.letters import letter_groups


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=8), st.randoms())
def test_items_share_a_letter_just_when_they_do_not_differ(estimates, random):
    pairs = list(combinations(range(len(estimates)), 2))
    different = [pair for pair in pairs if random.random() < 0.4]
    letters = letter_groups(estimates, different)
    assert "a" in letters[estimates.index(max(estimates))]
    assert all(letters)
    for a, b in pairs:
        assert set(letters[a]).isdisjoint(letters[b]) == ((a, b) in different)


def test_a_chain_of_overlapping_groups():
    assert letter_groups([4, 3, 2, 1], [(0, 2), (0, 3), (1, 3)]) == ["a", "ab", "bc", "c"]
