"""The parts of the Cox family: reading a status, risk sets, the partial likelihood and curves."""

from .coding import CENSORED, COMPETING, EVENT, STATUS, TIME, given_times
from .hazard_curve import HazardCurve, round_times
from .kaplan_meier import cumulative_incidence, uncensored_until
from .partial_likelihood import LEAST_LOG_HAZARD, BreslowLoss
from .risk_sets import RiskSets

__all__ = [
    "CENSORED",
    "COMPETING",
    "EVENT",
    "LEAST_LOG_HAZARD",
    "STATUS",
    "TIME",
    "BreslowLoss",
    "HazardCurve",
    "RiskSets",
    "cumulative_incidence",
    "given_times",
    "round_times",
    "uncensored_until",
]
