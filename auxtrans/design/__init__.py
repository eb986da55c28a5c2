"""From a formula and rows to arrays: the design matrix, the outcomes, weights and offsets."""

from .cohort import Cohort
from .column_coding import lay_out
from .covariates import Covariates, Design
from .dataset import Dataset
from .factors import MISSING_LEVEL, FactorValues, Levels, column_behind
from .fill_regressions import FillColumn, FillRegression, Predictor, level_positions
from .imputation import Imputer, InputFills
from .inputs import UNSEEN, describe_missing
from .learning_covariates import learn_spare_columns
from .learning_fills import MOST_PREDICTORS, FillRules
from .outcomes import Target, Variable, expressions_of
from .reading_options import Reading
from .rounding import FEWEST_ROWS, fewest_rows, round_quantiles, rounded_centre
from .row_arguments import Arguments, formula_context
from .size_limit import DEFAULT_MAX_GB, SizeLimit
from .strata import Strata
from .tables import covariate_table

__all__ = [
    "DEFAULT_MAX_GB",
    "FEWEST_ROWS",
    "MISSING_LEVEL",
    "MOST_PREDICTORS",
    "UNSEEN",
    "Arguments",
    "Cohort",
    "Covariates",
    "Dataset",
    "Design",
    "FactorValues",
    "FillColumn",
    "FillRegression",
    "FillRules",
    "Imputer",
    "InputFills",
    "Levels",
    "Predictor",
    "Reading",
    "SizeLimit",
    "Strata",
    "Target",
    "Variable",
    "column_behind",
    "covariate_table",
    "describe_missing",
    "expressions_of",
    "fewest_rows",
    "formula_context",
    "lay_out",
    "learn_spare_columns",
    "level_positions",
    "readers",
    "round_quantiles",
    "rounded_centre",
]
