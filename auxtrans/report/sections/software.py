"""What someone would need to fit the rule again: the formula, the seeds and the versions."""

from __future__ import annotations

import contextlib
import importlib
import platform
from importlib import metadata

from ...fitting import Record
from ..evidence import Evidence
from ..markup import Html, joined, note, table, tag

_PACKAGES = ("numpy", "scipy", "pandas", "formulaic", "numba", "cvxpy", "matplotlib")


def _versions() -> str:
    versions = {
        "auxtrans": importlib.import_module("auxtrans").__version__,
        "Python": platform.python_version(),
    }
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def software(record: Record, evidence: Evidence | None, has_rows: bool) -> Html:
    """List how the fit was asked for, and what wrote the page."""
    formula = "None; the rule was fitted on arrays"
    if record.formula:
        formula = tag("code", record.formula)
    facts = {
        "Formula": formula,
        "Method": f"{record.method_name} ({record.method.title})",
        "Solver": record.solver,
        "Seed of the fit": str(record.random_state),
    }
    if evidence is not None and evidence.scheme.random_state is not None:
        facts["Seed of the validation"] = str(evidence.scheme.random_state)
    facts["Versions"] = _versions()
    parts = [table(None, list(facts.items()), "ll")]
    if not has_rows:
        caveat = "These versions wrote this page. The rule may have been fitted with earlier ones."
        parts.append(note(caveat))
    return joined(parts)
