"""A paragraph that says how a fit was made, for the methods section of a paper."""

from senspy_bayes import display
from senspy_bayes.checks.convergence import Diagnosis
from senspy_bayes.inference.bootstrapped import Bootstrapped
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.posterior import Posterior
from senspy_bayes.storage.netcdf import library_versions


def methods_paragraph(fit: FitState, diagnosis: Diagnosis) -> str:
    design, versions = fit.design, library_versions(fit)
    groups = " and ".join(f"{len(g.levels):,} levels of {g.name}" for g in design.groupings)
    sentences = [
        f"The {design.cells.trials.sum():,.0f} trials{f', from {groups},' * bool(groups)} were "
        f"analysed with {design.family.described()}, using senspy_bayes {versions['senspy_bayes']}."
    ]
    formulas = [
        f"{name} ~ {formula} ({link} link)"
        for name, link, formula in display.formula_rows(fit.specification)
        if formula != "1"
    ]
    if formulas:
        sentences.append(f"The parameters were modelled as {'; '.join(formulas)}.")
    if groups:
        sentences.append(
            "Group effects were normal on the link scale, and estimates are for a typical level "
            "(effects of 0) unless stated otherwise."
        )
    if fit.method != "ml":
        priors = "; ".join(f"{name} ~ {prior}" for name, prior in display.prior_rows(design))
        sentences.append(f"The priors were {priors}.")
    if isinstance(fit.inference, Posterior):
        return " ".join([*sentences, *_sampling(fit, diagnosis, versions["nutpie"])])
    return " ".join([*sentences, *_maximising(fit)])


def _sampling(fit: FitState, diagnosis: Diagnosis, nutpie: str) -> list[str]:
    draws, figures = fit.posterior_for("A methods paragraph").draws, diagnosis.figures
    settings, info = fit.settings, draws.info
    if draws.sampler == "importance":
        how = (
            "The posterior was approximated by adaptive importance sampling "
            f"({info['proposals']:,} proposals, effective sample size {info['ess']:,.0f}, Pareto k "
            f"{info['pareto_k']:.2f}, seed {settings.seed})."
        )
    else:
        thinned = f", keeping 1 in {info['thin']}" * (info["thin"] > 1)
        how = (
            f"The posterior was sampled by NUTS (nutpie {nutpie}) in {draws.chains} chains of "
            f"{settings.draws * info['thin']:,} draws after {info['tune']:,} of warm-up{thinned} "
            f"(target acceptance {info['target_accept']}, seed {settings.seed}). The largest R-hat "
            f"was {figures['r_hat']:.3f}, the smallest bulk effective sample size "
            f"{figures['ess_bulk']:,.0f}, and the number of divergences {draws.divergences}."
        )
    level = 100 * settings.conf_level
    return [how, f"Results are posterior medians with {level:g}% equal-tailed credible intervals."]


def _maximising(fit: FitState) -> list[str]:
    inference, level = fit.inference, 100 * fit.settings.conf_level
    what = "likelihood" if fit.method == "ml" else "posterior density"
    intervals = (
        f"The {level:g}% intervals come from the profile {what} for the main parameters, and "
        "otherwise from the delta method."
    )
    if isinstance(inference, Bootstrapped) and inference.usable:
        replicates = inference.replicates
        intervals = (
            f"The {level:g}% intervals are percentiles of {len(replicates.status):,} parametric "
            f"bootstrap replicates (seed {replicates.seed}), of which "
            f"{inference.without_finite_fit:,} had no finite fit."
        )
    status = [f"The status of the maximum was '{fit.status}'."] * (fit.status != "ok")
    return [
        f"Estimates maximise the {what}, with standard errors from its curvature there.",
        intervals,
        *status,
    ]
