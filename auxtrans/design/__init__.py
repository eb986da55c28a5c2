"""From a formula and rows to arrays: the design matrix, the outcomes, weights and offsets."""
