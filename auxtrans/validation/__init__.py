"""How good a rule is: resampling, measures with intervals, and decisions."""
