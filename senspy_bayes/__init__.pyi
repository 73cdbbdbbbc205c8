# The public names. Each loads when first used, which keeps every command quick to start.
from . import (
    detection as detection,
    discrimination as discrimination,
    measures as measures,
    plots as plots,
    psychophysics as psychophysics,
)
from .detection import measures_table as measures_table, rating as rating, yesno as yesno
from .discrimination import (
    betabin as betabin,
    compare_d_primes as compare_d_primes,
    discrim as discrim,
    dod as dod,
    par2prob_dod as par2prob_dod,
    samediff as samediff,
    twoac as twoac,
)
from .families.base import Family as Family
from .families.differencing import (
    DegreeOfDifference as DegreeOfDifference,
    SameDifferent as SameDifferent,
)
from .families.dual_process import DualProcess as DualProcess
from .families.forced_choice.betabin import BetaBinomial as BetaBinomial
from .families.forced_choice.family import ForcedChoice as ForcedChoice
from .families.forced_choice.protocols import (
    proportion_correct as proportion_correct,
    rescale as rescale,
)
from .families.meta_d import MetaD as MetaD
from .families.mixture import MixtureRating as MixtureRating
from .families.parameters import (
    Latent as Latent,
    Null as Null,
    Parameter as Parameter,
    Quantity as Quantity,
)
from .families.psychometric.family import Psychometric as Psychometric
from .families.rating import Rating as Rating
from .families.registry import register_family as register_family
from .families.scaling.difference import DifferenceScaling as DifferenceScaling
from .families.scaling.pairs import Pairs as Pairs
from .families.scaling.ranks import Ranks as Ranks
from .families.simultaneity import Simultaneity as Simultaneity
from .families.two_interval import TwoInterval as TwoInterval
from .families.two_products import PairedComparison as PairedComparison, TwoAC as TwoAC
from .families.yesno import YesNo as YesNo
from .fit import Fit as Fit, compare as compare, load as load
from .fitting.each import fit_each as fit_each
from .joint import JointFit as JointFit, JointModel as JointModel, fit_jointly as fit_jointly
from .model import Model as Model
from .numerics.links import Link as Link
from .one_call.meta_d import meta_d as meta_d
from .planning.designs import design_analysis as design_analysis
from .planning.exact import (
    critical_count as critical_count,
    power as power,
    sample_size as sample_size,
)
from .planning.recovery import recovery as recovery
from .planning.simulated import simulate_power as simulate_power
from .psychophysics import psychometric as psychometric
from .pymc_bridge.by_hand import likelihood as likelihood, probabilities as probabilities
from .simulation.examples import example as example
from .support.errors import DataError as DataError, FitWarning as FitWarning
from .tables.read import read_table as read_table
from .tables.write import WriteError as WriteError

__version__: str
from .one_call.ascending import best_estimate_thresholds as best_estimate_thresholds
from .one_call.panel import discrim_panel as discrim_panel
from .one_call.r_index import r_index as r_index
from .planning.boundaries import optimal_tau as optimal_tau
from .planning.sequential import sequential_plan as sequential_plan
from .planning.size_table import sample_size_table as sample_size_table
