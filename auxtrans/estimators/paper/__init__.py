"""The paper's methods, as published: pooling, calibration, cross-fitting and the comparators."""
