"""Reliability and availability from state diagrams and block diagrams.

The names here are the public ones. The modules beneath are private, and may change.
"""

from markovsd._common.errors import (
    AccuracyWarning,
    MarkovSDError,
    ModelError,
    ModelWarning,
    SolverError,
)
from markovsd.analysis.measures.contributions import contributions
from markovsd.analysis.measures.explain import explain
from markovsd.analysis.measures.first_failure import (
    density,
    hazard,
    mttf,
    reliability,
    reliable_life,
    ttf_sd,
    unreliability,
)
from markovsd.analysis.measures.fit import fit_lifetime
from markovsd.analysis.measures.formula import formula
from markovsd.analysis.measures.importance import importance
from markovsd.analysis.measures.multi_state import (
    capacity,
    production_availability,
    unserved_demand,
)
from markovsd.analysis.measures.rewards import accumulated_reward, cost_rate, reward_rate
from markovsd.analysis.measures.simulation import history, simulate
from markovsd.analysis.measures.up_and_down import (
    availability,
    expected_failures,
    failure_frequency,
    mean_availability,
    mean_down_time,
    mean_unavailability,
    mean_up_time,
    mtbf,
    unavailability,
)
from markovsd.analysis.plotting import draw, plot, plot_pfd
from markovsd.analysis.results.capacity import Capacity
from markovsd.analysis.results.comparison import Comparison
from markovsd.analysis.results.convergence import Convergence
from markovsd.analysis.results.explanation import Explanation
from markovsd.analysis.results.history import History
from markovsd.analysis.results.importance import Importance
from markovsd.analysis.results.simulation import Simulation
from markovsd.analysis.results.solution import Solution, SteadyState
from markovsd.analysis.solutions.comparison import compare
from markovsd.analysis.solutions.convergence import convergence
from markovsd.analysis.solutions.embedded_chain import embedded_chain
from markovsd.analysis.solutions.solution import solve, steady_state
from markovsd.distributions.lifetimes import (
    Exponential,
    Fixed,
    Gamma,
    Lifetime,
    Lognormal,
    Normal,
    PhaseType,
    Weibull,
)
from markovsd.distributions.standard_form import Fit
from markovsd.formats.files import example, inspect_table, load, save
from markovsd.formats.tables.reading import TableReading
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phase, Phased
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.causes import CommonCause
from markovsd.rbd.model.dynamic import LoadSharing, RideThrough, Standby, Switch
from markovsd.rbd.model.groups import KOutOfN, Parallel, Series
from markovsd.rbd.model.maintenance import Overhaul, ProofTest, SpareParts
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.system import Demand, System, all_in_series
from markovsd.rbd.model.units import Subsystem, Unit
from markovsd.rbd.statespace.conversion import to_markov
from markovsd.rbd.structure.equation import Equation, equation
from markovsd.rbd.structure.minimal_sets import count_cut_sets, cut_sets, path_sets
from markovsd.reports.page import Report, report
from markovsd.stockflow.model import StockFlow, stock_flow
from markovsd.stockflow.parts import Lookup
from markovsd.studies.allocation.designs import Allocation, CostFront, allocate, cost_front
from markovsd.studies.optimization import Optimum, optimize
from markovsd.studies.sensitivity import plot_tornado, sensitivity
from markovsd.studies.sliders import explore
from markovsd.studies.sweep import sweep
from markovsd.studies.uncertainty import Uncertainty, uncertainty

__version__ = "1.1.0"
__all__ = [
    "AccuracyWarning",
    "Allocation",
    "Block",
    "Capacity",
    "Chain",
    "CommonCause",
    "Comparison",
    "Convergence",
    "CostFront",
    "Demand",
    "Equation",
    "Explanation",
    "Exponential",
    "Fit",
    "Fixed",
    "Gamma",
    "History",
    "Importance",
    "KOutOfN",
    "Lifetime",
    "LoadSharing",
    "Lognormal",
    "Lookup",
    "MarkovSDError",
    "ModelError",
    "ModelWarning",
    "Network",
    "Normal",
    "Optimum",
    "Overhaul",
    "Parallel",
    "Phase",
    "PhaseType",
    "Phased",
    "ProofTest",
    "Report",
    "RideThrough",
    "Series",
    "Simulation",
    "Solution",
    "SolverError",
    "SpareParts",
    "Standby",
    "SteadyState",
    "StockFlow",
    "Subsystem",
    "Switch",
    "System",
    "TableReading",
    "Uncertainty",
    "Unit",
    "Weibull",
    "accumulated_reward",
    "all_in_series",
    "allocate",
    "availability",
    "capacity",
    "compare",
    "contributions",
    "convergence",
    "cost_front",
    "cost_rate",
    "count_cut_sets",
    "cut_sets",
    "density",
    "draw",
    "embedded_chain",
    "equation",
    "example",
    "expected_failures",
    "explain",
    "explore",
    "failure_frequency",
    "fit_lifetime",
    "formula",
    "hazard",
    "history",
    "importance",
    "inspect_table",
    "load",
    "mean_availability",
    "mean_down_time",
    "mean_unavailability",
    "mean_up_time",
    "mtbf",
    "mttf",
    "optimize",
    "path_sets",
    "plot",
    "plot_pfd",
    "plot_tornado",
    "production_availability",
    "reliability",
    "reliable_life",
    "report",
    "reward_rate",
    "save",
    "sensitivity",
    "simulate",
    "solve",
    "steady_state",
    "stock_flow",
    "sweep",
    "to_markov",
    "ttf_sd",
    "unavailability",
    "uncertainty",
    "unreliability",
    "unserved_demand",
]
