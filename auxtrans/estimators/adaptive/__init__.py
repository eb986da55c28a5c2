"""Our extension: an average of several directions, each weighed by its held-out loss."""

from .auxiliary_weights import INDEX_RIDGE, associations, filled_scores, normal_scores
from .directions import RIDGE_GRID, FittedDirection
from .method import fit_adaptive, latent_sd, shared_folds

__all__ = [
    "INDEX_RIDGE",
    "RIDGE_GRID",
    "FittedDirection",
    "associations",
    "filled_scores",
    "fit_adaptive",
    "latent_sd",
    "normal_scores",
    "shared_folds",
]
