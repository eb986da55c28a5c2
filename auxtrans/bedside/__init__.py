"""A rule for use with pencil and paper: a points score, and a nomogram."""

from .nomogram import draw_nomogram
from .points import PointsScore, make_points
from .readings import read_times

__all__ = ["PointsScore", "draw_nomogram", "make_points", "read_times"]
