"""Borrowing from sites that cannot share their rows, by an exchange of files.

The lead calls :func:`plan`, each site calls :func:`reply`, and the lead calls :func:`fit`.
"""

from .lead_fit import fit, refine
from .planning import plan
from .plans import Plan, load_plan
from .replies import Reply, load_reply
from .replying import reply

__all__ = ["Plan", "Reply", "fit", "load_plan", "load_reply", "plan", "refine", "reply"]
