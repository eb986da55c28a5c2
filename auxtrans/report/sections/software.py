"""What someone would need to fit the rule again: the formula, the seeds and the versions."""

from __future__ import annotations

import contextlib
import functools
import importlib
import platform
from importlib import metadata

from ..markup import Html, joined, note, table, tag
from ..material import Material

_PACKAGES = ("numpy", "scipy", "pandas", "formulaic", "numba", "cvxpy", "matplotlib")


_FOR_THE_AUTHORS = (
    "The clinical question, the intended users and any existing models.",
    "The source of each cohort, with its dates, setting, eligibility and treatments.",
    "How and when the target, the auxiliaries and the covariates were measured, and who was blind.",
    "How the data were cleaned, how the candidates were chosen, and why values were missing.",
    "The groups in which fairness matters, and the reason for any threshold.",
    "Ethics, funding, interests, the protocol, registration and patients' involvement.",
    "Where the data and the code can be had.",
    "Interpretation, limitations, and how the rule would be used in care.",
)


@functools.cache
def _versions() -> str:
    versions = {
        "auxtrans": importlib.import_module("auxtrans").__version__,
        "Python": platform.python_version(),
    }
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def software(material: Material) -> Html:
    """List how the fit was asked for, and what wrote the page."""
    record = material.record
    formula = "None; the rule was fitted on arrays"
    if record.formula:
        formula = tag("code", record.formula)
    facts = {
        "Formula": formula,
        "Method": f"{record.method_name} ({record.method.title})",
        "Solver": record.solver,
        "Seed of the fit": str(record.random_state),
    }
    for name, evidence in material.evidence.items():
        if evidence.scheme.random_state is not None:
            of = f" ({name})" if len(material.evidence) > 1 else ""
            facts[f"Seed of the validation{of}"] = str(evidence.scheme.random_state)
    facts["Versions"] = _versions()
    parts = [table(None, list(facts.items()), "ll")]
    if material.training is None:
        caveat = "These versions wrote this page. The rule may have been fitted with earlier ones."
        parts.append(note(caveat))
    return joined(parts)


def still_to_write() -> Html:
    """List what TRIPOD+AI asks for, and only the authors know."""
    return joined(
        [
            tag("p", "TRIPOD+AI also asks for these, which the data cannot tell."),
            tag("ul", *(tag("li", each) for each in _FOR_THE_AUTHORS)),
        ]
    )
