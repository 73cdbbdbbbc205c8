import pytest

import senspy_bayes as sb
from tests.examples import simulated


@pytest.mark.parametrize(("formulas", "noted"), [({}, True), ({"d_prime": "half"}, False)])
def test_a_predictor_of_a_ratio_alone_gets_a_note(formulas, noted):
    design = sb.Model(*simulated("metad"), {"m_ratio": "half", **formulas}).design
    assert any("holds equal over 'half'" in note for note in design.notes) == noted
