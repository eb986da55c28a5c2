"""Differentially private replies: bounded sums, with Gaussian noise added."""

from .gaussian_noise import DELTA, check_epsilon, epsilon_of_several
from .noisy_sums import NoisySums, noisy_sums
from .pooling import as_derivatives

__all__ = [
    "DELTA",
    "NoisySums",
    "as_derivatives",
    "check_epsilon",
    "epsilon_of_several",
    "noisy_sums",
]
