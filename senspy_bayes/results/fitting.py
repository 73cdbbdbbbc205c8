"""Running the engine that the settings name, and noting what came of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.design.specification import Specification
from senspy_bayes.engines import compile_folder
from senspy_bayes.engines.mode import find_modes
from senspy_bayes.engines.objective import Objective
from senspy_bayes.engines.settings import Settings
from senspy_bayes.engines.starts import default_starts
from senspy_bayes.errors import DataError, listing
from senspy_bayes.limits import check_limit
from senspy_bayes.results.analysis import Analysis
from senspy_bayes.results.diagnosis import check_sampler
from senspy_bayes.results.doubts import data_doubts, data_notes, direction_doubts, unidentified
from senspy_bayes.results.goodness import goodness_notes
from senspy_bayes.results.irregular import describe_maximum
from senspy_bayes.results.point import PointEstimates
from senspy_bayes.results.posterior import Posterior


def run(
    specification: Specification,
    settings: Settings,
    *,
    progress: bool = True,
    start: np.ndarray | None = None,
) -> Analysis:
    """Fit a model. `start` is one more point from which to search for the maximum."""
    design = specification.design
    check_engine(design, settings)
    if settings.method == "bayes":
        analysis = _sample(specification, settings, progress)
    else:
        analysis = _maximise(specification, settings, start)
    doubts = [
        *design.doubts,
        *data_doubts(design),
        *direction_doubts(design, analysis.inference.best, settings.method == "bayes"),
        *analysis.doubts,
    ]
    notes = [*doubts, *design.notes, *data_notes(design), *analysis.notes]
    return replace(analysis, notes=notes, doubts=doubts)


def check_engine(design: Design, settings: Settings) -> None:
    if design.groupings and settings.method != "bayes":
        raise DataError(
            f"method={settings.method!r} cannot fit group terms, because the joint mode of a "
            "hierarchy is degenerate. Use method='bayes', or `fit_each` to fit each group alone."
            + f" {design.family.replicate_advice}".rstrip()
        )
    if design.groupings and settings.engine == "numpy":
        raise DataError("engine='numpy' cannot fit group terms. Use engine='pymc', the default.")
    if settings.method == "bayes":
        size = design.size + sum(len(g.levels) * len(g.effects) for g in design.groupings)
        stored = settings.draws * settings.chains * size
        check_limit("stored values in a posterior", stored, "Ask for fewer `draws` or `chains`.")


def sample_posterior(
    design: Design, settings: Settings, progress: bool
) -> tuple[Posterior, list[str]]:
    notes = []
    if settings.engine == "numpy":
        from senspy_bayes.engines.importance import sample_importance

        draws = sample_importance(design, settings)
        if draws.info["reliable"]:
            return Posterior(design, draws), []
        notes.append(
            f"Importance sampling was unreliable here (Pareto k {draws.info['pareto_k']:.2f}, ESS "
            f"{draws.info['ess']:,.0f} from {draws.info['proposals']:,} proposals), so NUTS was "
            "used."
        )
    from senspy_bayes.engines.nuts import sample_nuts

    return Posterior(design, sample_nuts(design, settings, progress)), notes


def _sample(specification: Specification, settings: Settings, progress: bool) -> Analysis:
    posterior, notes = sample_posterior(specification.design, settings, progress)
    doubts = check_sampler(posterior).problems
    status = "not_converged" if doubts else "ok"
    if (loose := _left_to_the_prior(posterior)) and not doubts:
        status = "unidentified"
    return Analysis(specification, settings, posterior, status, notes, [*doubts, *loose])


def _left_to_the_prior(inference: Posterior | PointEstimates) -> list[str]:
    if not (loose := unidentified(inference.design, inference.best)):
        return []
    return [
        f"No answers to these trials could determine {listing(loose)}, so the posterior there "
        "is the prior's doing. Collect more varied data, or simplify the model."
    ]


def _maximise(
    specification: Specification, settings: Settings, start: np.ndarray | None
) -> Analysis:
    design, notes = specification.design, []
    objective = Objective.of(design, "ml" if settings.method == "ml" else "map")
    starts: Any = None
    optim_result = None
    if start is not None or settings.engine == "pymc":
        with np.errstate(all="ignore"):
            starts = default_starts(objective)
        if start is not None:
            starts = np.hstack([starts, objective.design.to_sampling_scale(start)[None, None]])
    if settings.engine == "pymc":
        compile_folder.ensure_usable()
        from senspy_bayes.engines.find_map import find_map

        found, optim_result = find_map(objective, starts[0])
        # The likelihood must say whether PyMC's point is the global maximum, and of what kind.
        starts = np.hstack([found[None, None], starts])
    inference = PointEstimates(find_modes(objective, starts))
    if optim_result is not None and inference.statuses[0] == "ok":
        with np.errstate(all="ignore"):
            short = (
                inference.modes.peaks.value[0] - objective.value(found[None], np.zeros(1, int))[0]
            )
        if short > 1e-4:
            notes.append(
                f"pm.find_MAP stopped {short:.2g} below the maximum, which is what is shown."
            )
    described, doubts = describe_maximum(inference)
    status = str(inference.statuses[0])
    if settings.method == "map" and not doubts and (doubts := _left_to_the_prior(inference)):
        status = "unidentified"
    analysis = Analysis(specification, settings, inference, status, [], doubts, {}, optim_result)
    if settings.method == "ml":
        notes += goodness_notes(design, analysis.loglik)
        if specification.priors:
            notes.append(
                "method='ml' uses no priors. Use method='map' or 'bayes' for them to count."
            )
    return replace(analysis, notes=[*described, *notes])
