"""From a formula and rows to arrays: the design matrix, the outcomes, weights and offsets."""

from .arguments import Arguments, formula_context
from .assembly import DEFAULT_MAX_GB, SizeLimit, lay_out
from .cohorts import covariate_table
from .covariates import MISSING_LEVEL, Covariates, Design, Levels
from .dataset import Cohort, Dataset, Reading
from .imputation import Imputer, InputFills
from .inputs import UNSEEN
from .learning import describe_missing, learn_spare_columns
from .outcomes import Target, Variable, expressions_of, read_auxiliary

__all__ = [
    "DEFAULT_MAX_GB",
    "MISSING_LEVEL",
    "UNSEEN",
    "Arguments",
    "Cohort",
    "Covariates",
    "Dataset",
    "Design",
    "Imputer",
    "InputFills",
    "Levels",
    "Reading",
    "SizeLimit",
    "Target",
    "Variable",
    "cohorts",
    "covariate_table",
    "describe_missing",
    "expressions_of",
    "formula_context",
    "lay_out",
    "learn_spare_columns",
    "read_auxiliary",
]
