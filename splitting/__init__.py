"""Solve inclusions 0 ∈ A(x) + B(x) + …, and say whether a convergence theorem covers the run."""

from . import assumptions
from .choice.checking import check
from .conditions import Condition, ConditionError, ConvergenceWarning, Report, UnprovenWarning
from .forms import complementarity, saddle_point, variational_inequality
from .inclusion import MonotoneInclusion
from .operators.affine import Affine, Constant, Identity, LeastSquares
from .operators.base import Operator
from .operators.block import Block
from .operators.cones import PSDCone, SecondOrderCone
from .operators.constraint import Constraint
from .operators.custom import Map, Resolvent
from .operators.entropy import Entropy
from .operators.groups import GroupL1
from .operators.kinks import Kink
from .operators.linear import Product, Projector
from .operators.log_det import LogDet
from .operators.losses import Hinge, Huber, Logistic, Poisson
from .operators.penalties import MC, PMC
from .operators.separable import L1, Box
from .operators.subdifferential import Subdifferential
from .operators.total_variation import TotalVariation
from .result import Result, plot
from .solve import iterate, solve, solve_path
from .solvers.accelerated_primal_dual import AcceleratedPrimalDual
from .solvers.acceleration import Anderson, Halpern
from .solvers.admm import ADMM
from .solvers.base import Solver, StepRange
from .solvers.davis_yin import DavisYin
from .solvers.douglas_rachford import DouglasRachford
from .solvers.extragradient import Extragradient
from .solvers.extragradient_plus import ExtragradientPlus
from .solvers.forward_backward import ForwardBackward
from .solvers.frbs import FRBS
from .solvers.golden_ratio import GoldenRatio
from .solvers.iterate import Dual, Iterate, Pair
from .solvers.newton import ProximalNewton
from .solvers.primal_dual import PrimalDual
from .solvers.proximal_point import ProximalPoint
from .solvers.tseng import Tseng
from .solvers.working_set import WorkingSet
from .stopping.residual import residual
from .verify import verify

__version__ = "0.2.0"

__all__ = [
    "ADMM",
    "FRBS",
    "L1",
    "MC",
    "PMC",
    "AcceleratedPrimalDual",
    "Affine",
    "Anderson",
    "Block",
    "Box",
    "Condition",
    "ConditionError",
    "Constant",
    "Constraint",
    "ConvergenceWarning",
    "DavisYin",
    "DouglasRachford",
    "Dual",
    "Entropy",
    "Extragradient",
    "ExtragradientPlus",
    "ForwardBackward",
    "GoldenRatio",
    "GroupL1",
    "Halpern",
    "Hinge",
    "Huber",
    "Identity",
    "Iterate",
    "Kink",
    "LeastSquares",
    "LogDet",
    "Logistic",
    "Map",
    "MonotoneInclusion",
    "Operator",
    "PSDCone",
    "Pair",
    "Poisson",
    "PrimalDual",
    "Product",
    "Projector",
    "ProximalNewton",
    "ProximalPoint",
    "Report",
    "Resolvent",
    "Result",
    "SecondOrderCone",
    "Solver",
    "StepRange",
    "Subdifferential",
    "TotalVariation",
    "Tseng",
    "UnprovenWarning",
    "WorkingSet",
    "assumptions",
    "check",
    "complementarity",
    "iterate",
    "plot",
    "residual",
    "saddle_point",
    "solve",
    "solve_path",
    "variational_inequality",
    "verify",
]
