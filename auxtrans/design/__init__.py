"""From a formula and rows to arrays: the design matrix, the outcomes, weights and offsets."""

from .cohort import Cohort
from .column_coding import lay_out
from .covariates import Covariates, Design
from .dataset import Dataset
from .factors import MISSING_LEVEL, FactorValues, Levels
from .imputation import Imputer, InputFills
from .inputs import UNSEEN, describe_missing
from .learning_covariates import learn_spare_columns
from .outcomes import Target, Variable, expressions_of
from .reading_options import Reading
from .row_arguments import Arguments, formula_context
from .size_limit import DEFAULT_MAX_GB, SizeLimit
from .strata import Strata
from .tables import covariate_table

__all__ = [
    "DEFAULT_MAX_GB",
    "MISSING_LEVEL",
    "UNSEEN",
    "Arguments",
    "Cohort",
    "Covariates",
    "Dataset",
    "Design",
    "FactorValues",
    "Imputer",
    "InputFills",
    "Levels",
    "Reading",
    "SizeLimit",
    "Strata",
    "Target",
    "Variable",
    "covariate_table",
    "describe_missing",
    "expressions_of",
    "formula_context",
    "lay_out",
    "learn_spare_columns",
    "readers",
]
