"""The paper's methods, as published: pooling, calibration, cross-fitting and the comparators."""

from .calibration import Calibration, CalibrationStep
from .pooling import Pool

__all__ = ["Calibration", "CalibrationStep", "Pool"]
