from .ascending import ascending_series as ascending_series
from .kinds import kinds_for as kinds_for
from .measures import (
    largest_loglinear_bppd as largest_loglinear_bppd,
    measure_against_measure as measure_against_measure,
    roc_space as roc_space,
)
from .planning import design_curves as design_curves, power_curves as power_curves
from .sequential import sequential_chart as sequential_chart
from .standard import standard_figures as standard_figures
from .style import figure_of as figure_of, save as save
