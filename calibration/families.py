"""The families that read the tables of `experiments.py` and `staircase_runs.py`."""

import senspy_bayes as sb

YES_NO = sb.YesNo(stimulus="old", response="yes", trials="n")
CURVE = sb.Psychometric(stimulus="x", response="yes", trials="n", sigmoid="normal")
TWO_AFC = sb.Psychometric(stimulus="x", response="yes", trials="n", sigmoid="normal", guess=0.5)
STAIRCASE = sb.Psychometric(stimulus="level", response="right", sigmoid="normal", guess=0.5)
TRIANGLE = sb.ForcedChoice("triangle", response="yes", trials="n")
META_D = sb.MetaD(stimulus="old", response="rating")
