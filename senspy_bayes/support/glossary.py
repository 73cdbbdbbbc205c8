"""What the arguments mean that many public functions share, written once for their docstrings."""

import inspect
import re
import textwrap
from collections.abc import Callable
from functools import cache
from typing import Any

_COLUMNS = {
    "stimulus": "The column that says what was presented, in a task that has a stimulus.",
    "response": (
        "A column with one answer a row; a column of successes, with `trials`; a list of count "
        "columns in category order; or, for noise and signal counts in one row, two such lists as "
        '``{"noise": [...], "signal": [...]}``.'
    ),
    "trials": "The column of numbers of trials, where `response` counts successes.",
    "count": "The column of the times that each row occurred.",
    "signal": "The stimulus value or values that are signal trials or different pairs.",
    "levels": 'The answers from "no" or "same" upwards. A list in the list joins several codes.',
    "accuracy": "Whether `response` holds right or wrong rather than the answer.",
    "column_labels": "The labels in a column of protocols. A model sets them from its table.",
    "categories": "The number of answers. A model sets it from its table.",
    "may_hold_lapse": "Whether ML may hold the lapse rate. A family sets it if given no `lapse`.",
    "span": "The range of the stimulus, which scales the priors. A model sets it from its table.",
}
_MODEL = {
    "family": "The task and its columns, such as ``YesNo(stimulus=..., response=...)``.",
    "data": "A DataFrame, or a path for `read_table`.",
    "formulas": (
        'An lme4-style formula for the first parameter, such as ``"product"``, or for any by name, '
        'as in ``{"d_prime": "product", "tau": "1"}``. A main parameter with no formula takes the '
        "terms of the others. Text that starts with an equals sign is a law, an equation for the "
        'parameter itself, such as ``"= power(ppm, unit, exponent)"``.'
    ),
    "subject": (
        "The column of people. The main parameters vary over them, and so does any effect within "
        "them. By default it is a column with a usual name, such as participant; `False` pools."
    ),
    "item": (
        "The column of a sample of words, images or the like, each with its own intercepts. By "
        "default it is one with a usual name that is nested in the design; `False` pools."
    ),
    "priors": (
        'Priors to use in place of the defaults, as in ``{"d_prime": "HalfNormal(2)"}`` or '
        '``{"d_prime": pm.Gamma.dist(4, 4), "effect(assessor)": "StudentT(4)"}``.'
    ),
    "where": 'The rows to use, as in ``"task == response"``.',
    "origin": (
        'Where `criterion` is measured from: the "midpoint" of the two means, or that of "noise", '
        "which suits several products tested against one reference."
    ),
    "equal_variance": "Fix the signal's SD σ at 1.",
    "noise": (
        'The distribution in place of Φ: "normal", "logistic", "gumbel_min" or "gumbel_max". d′ '
        "and σ are then in units of its scale."
    ),
    "confidence": (
        "A column of confidence, to join with the choice in `response` into one scale from sure "
        "first to sure second; or {column: [codes from unsure to sure]}. `levels` then lists the "
        "two choices."
    ),
    "convention": (
        'Where the choice\'s criterion c lies on the axis of meta-d′: "relative" at `m_ratio` · c, '
        'as Maniscalco and Lau have it, or "absolute" at c, as HMeta-d does.'
    ),
    "rule": (
        '"differencing", or "independent" for an observer who knows the two stimuli and says '
        '"same" if the likelihood ratio of same to different exceeds β. `log_beta` then takes the '
        "place of `tau`."
    ),
    "sigmoid": '"logistic", "normal", "gumbel", or "weibull", which is the Gumbel on log x.',
    "log_x": "Run on log10 x. `scale` is then in log10 units, and x = 0 is a catch trial.",
    "guess": (
        'The lower asymptote: a number, "free", or "lapse" to tie the two. With a table, any other '
        "text names a column with each row's rate, as for set sizes that vary."
    ),
    "lapse": (
        'How far the upper asymptote lies below 1: a number, or "free". By default it is '
        "estimated, but under ML a design too thin for that holds it at 0.02."
    ),
    "direction": '"rising" or "falling". By default the data decide.',
    "overdispersion": "Let the rows, which must be blocks, vary by a beta-binomial `gamma`.",
}
_FITTING = {
    "method": '"bayes" for the posterior, "map" for its mode, or "ml" for maximum likelihood.',
    "engine": (
        '"pymc" (NUTS, or `pm.find_MAP`) or "numpy" (importance sampling, or a maximum; with group '
        'terms, only a maximum). The default is "pymc" for "bayes", and otherwise "numpy".'
    ),
    "conf_level": "The level of the intervals. Of a fit, it is by default the fit's own.",
    "seed": "Fixes the random numbers. Without it a fresh one is used.",
    "draws": "The number of draws that each chain keeps.",
    "chains": "The number of chains.",
    "n_sim": "The number of studies to simulate.",
    "executor": "A `concurrent.futures.Executor` to share the work. It changes no result.",
    "progress": "Whether to show a bar with the time left.",
}
_QUESTIONS = {
    "by": (
        "The columns to list; by default the quantity's own predictors. Those left out are "
        "averaged with equal weights, over the combinations that the design has, and a numeric one "
        "with more than 12 values is held. With a grouping column each subject has a row."
    ),
    "average_over": (
        "Columns to average over. A grouping column gives the mean of the population that the "
        "subjects come from, where otherwise the result is a typical subject's. "
        "A proportion is such a mean by default, and `[]` makes it a typical subject's."
    ),
    "at": (
        'Values for some columns, as in ``{"dose": [1.5, 3]}``. Each gets rows of its own, unless '
        "`average_over` names the column."
    ),
    "mean": (
        'How to average: "arithmetic" or "geometric". By default means are arithmetic, except that '
        "a population's threshold at a proportion is that of its mean curve. Give either for the "
        "mean of people's own thresholds."
    ),
    "quantile": (
        "A share of the population of people, or a list of shares: 0.1 gives the value that a "
        "tenth of people are below. It adds the column `quantile`. The interval is that of the "
        "quantile, and not the range of people."
    ),
    "test": 'Whether to show that d′ is above a limit ("difference") or below it ("similarity"). '
    "Where the default is `None`, a limit means similarity.",
    "d_prime0": "The limit, as d′. That of a difference test is 0 by default.",
    "pd0": "The limit, as the proportion of discriminators.",
    "alpha": "The significance level. A posterior passes with a probability of 1 − `alpha`.",
    "ax": "The Matplotlib Axes to draw on. By default there is a new figure.",
}
_COUNTS = {
    "protocol": (
        '"2afc", "3afc" or any "Nafc", "duotrio", "triangle", "tetrad", "specified_tetrad", '
        '"hexad", "twofive", "twofive_forgiving", "abx", "abx_independent", "oddity" or '
        '"oddity_independent". A prefix, as in "double_triangle", makes it a double test.'
    ),
    "double": "Whether a trial is two tests, and is correct only if both are.",
    "two_sided": "For 2-AFC, where either product may be the one chosen more.",
    "d_prime": "The distance between the two products or stimuli, in SDs of perception.",
    "pd": "The proportion of discriminators, in place of `d_prime`.",
    "pc": "The proportion correct, in place of `d_prime`.",
    "hits": 'The number of "yes" answers to signals.',
    "misses": 'The number of "no" answers to signals.',
    "false_alarms": 'The number of "yes" answers to noise.',
    "correct_rejections": 'The number of "no" answers to noise.',
    "tpr": "The hit rate H, or an array of them.",
    "fpr": "The false-alarm rate F, or an array of them.",
    "z_intercept": "The intercept a of the z-ROC line z(H) = a + b·z(F).",
    "z_slope": "The slope b of that line.",
}
_ARGUMENTS = _COLUMNS | _MODEL | _FITTING | _QUESTIONS | _COUNTS
_HEADING = "Parameters\n----------\n"


def described[F: Callable[..., Any]](function: F) -> F:
    """Complete a docstring's Parameters from the glossary, in the order of the signature.

    An argument that the docstring describes itself keeps that description.
    """
    text, *sections = re.split(r"\n\n(?=\w+\n-+\n)", inspect.cleandoc(function.__doc__ or ""))
    own = next((section for section in sections if section.startswith(_HEADING)), "")
    entries = {
        name: entry
        for entry in re.findall(r"^\S.*(?:\n .*)+", own, re.MULTILINE)
        for name in re.findall(r"\w+", re.split(r" :|\n", entry)[0])
    }
    listed = (
        entries.get(name) or f"{name}\n{_indented(_ARGUMENTS[name])}"
        for name in inspect.signature(function).parameters
        if name in entries or name in _ARGUMENTS
    )
    parameters = _HEADING + "\n".join(dict.fromkeys(listed))
    function.__doc__ = "\n\n".join([text, parameters, *(s for s in sections if s != own)])
    return function


@cache  # Many functions share each entry, and all are wrapped on import.
def _indented(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, 88, break_on_hyphens=False), "    ")
