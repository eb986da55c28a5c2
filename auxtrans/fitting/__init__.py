"""Running one fit or one update, and the record of what it did."""

from .fit import Refit, Training, fit_dataset, make_record, make_rule
from .record import WITHHELD, Indicator, Record, SiteUse
from .update import UPDATES, Update

__all__ = [
    "UPDATES",
    "WITHHELD",
    "Indicator",
    "Record",
    "Refit",
    "SiteUse",
    "Training",
    "Update",
    "fit_dataset",
    "make_record",
    "make_rule",
    "problems",
]
