"""Running one fit or one update, and the record of what it did."""

from .fit import Refit, Training, copies_together, fit_dataset, make_record, make_rule
from .rarity import Rarity, recorded_design
from .record import WITHHELD, Indicator, Record, SiteUse
from .shared_counts import known_totals, with_shared_counts
from .update import UPDATES, Update, describe_update

__all__ = [
    "UPDATES",
    "WITHHELD",
    "Indicator",
    "Rarity",
    "Record",
    "Refit",
    "SiteUse",
    "Training",
    "Update",
    "copies_together",
    "describe_update",
    "fit_dataset",
    "known_totals",
    "make_record",
    "make_rule",
    "problems",
    "recorded_design",
    "with_shared_counts",
]
