"""The package keeps the shape that docs/contributing.md describes."""

import ast
import importlib
import re
from collections import Counter
from pathlib import Path

import auxtrans

SOURCE = Path(auxtrans.__file__).parent
CHECKOUT = Path(__file__).parents[1]
TREES = {
    file.relative_to(SOURCE).with_suffix("").parts: ast.parse(file.read_text(encoding="utf-8"))
    for file in SOURCE.rglob("*.py")
}
PACKAGES = {parts[0] for parts in TREES if len(parts) > 1}
#: From the bottom up. A part imports only from lower layers.
LAYERS = [
    {"arrays", "errors"},
    {"runtime", "data", "critical_values"},
    {"families", "formula"},
    {"solvers", "design"},
    {"estimators"},
    {"options", "rule"},
    {"fitting", "inference"},
    {"display", "storage"},
    {"validation"},
    {"report", "bedside"},
    {"results"},
    {"model"},
    {"comparison", "sites", "treatment", "classifier", "quickstart"},
    {"studies", "loading"},
    {"__init__", "__main__"},
]
#: What tells one kind of family from another.
TRAITS = {"has_classes", "has_likelihood", "additive", "smooth", "kernel", "common_scale"}


def nodes(kind):
    for parts, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, kind):
                yield parts, node


def imports_of_other_parts():
    """Yield each importing file, the dotted path that it imports from, and the names."""
    for parts, node in nodes(ast.ImportFrom):
        if node.level == len(parts):
            names = [alias.name for alias in node.names]
            if node.module:
                yield parts, node.module.split("."), names
            else:
                yield from ((parts, [name], []) for name in names)


def test_imports_run_down_the_layers():
    height = {name: level for level, layer in enumerate(LAYERS) for name in layer}
    assert set(height) == {parts[0] for parts in TREES}
    for parts, path, _ in imports_of_other_parts():
        assert height[path[0]] < height[parts[0]], (parts, path)


def test_a_package_is_entered_only_through_the_names_that_it_exports():
    used = {package: set() for package in PACKAGES}
    for parts, path, names in imports_of_other_parts():
        if path[0] in PACKAGES:
            assert len(path) == 1, (parts, path)
            used[path[0]].update(names)
    used["families"].add("register")  # for a family that is defined outside the folder
    for package in PACKAGES - {"sites"}:  # its names are for users
        assert used[package] == set(importlib.import_module(f"auxtrans.{package}").__all__), package


def test_the_papers_methods_do_not_rest_on_ours():
    for parts, node in nodes(ast.ImportFrom):
        if parts[:2] == ("estimators", "paper"):
            assert "adaptive" not in (node.module or "")


def test_one_place_touches_each_outside_language():
    users = {"formulaic": set(), "cvxpy": set(), "numba": set()}
    for parts, node in nodes(ast.Import | ast.ImportFrom):
        library = (getattr(node, "module", None) or node.names[0].name).split(".")[0]
        users.get(library, set()).add("/".join(parts[:2]))
    assert users == {
        "formulaic": {"formula/backend"},
        "cvxpy": {"solvers/convex"},
        "numba": {"solvers/kernels"},
    }


def test_few_files_test_which_family_they_have():
    testing = {parts for parts, node in nodes(ast.Attribute) if node.attr in TRAITS}
    for parts, node in nodes(ast.Compare):
        if re.search(r"binomial|gaussian|poisson|hinge|logistic", ast.unparse(node), re.I):
            testing.add(parts)
    outside = sorted("/".join(parts) for parts in testing if parts[0] != "families")
    assert len(outside) <= 12, outside


def test_a_class_name_stands_for_one_thing():
    names = Counter(node.name for _, node in nodes(ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


def test_the_map_names_every_part_and_only_files_that_exist():
    page = (CHECKOUT / "docs" / "contributing.md").read_text(encoding="utf-8")
    paths = set(re.findall(r"`([\w/]+(?:\.py|\.js|/))`", page))
    parts = {f"{part[0]}/" if len(part) > 1 else f"{part[0]}.py" for part in TREES}
    assert not parts - paths
    roots = [CHECKOUT, SOURCE, *(SOURCE / package for package in PACKAGES)]
    assert not [path for path in paths if not any((root / path).exists() for root in roots)]


def test_the_tests_mirror_the_source():
    folders = {file.parent.name for file in (CHECKOUT / "tests").glob("*/test_*.py")}
    assert folders == PACKAGES


def test_every_public_name_is_documented():
    assert not [name for name in auxtrans.__all__ if not getattr(auxtrans, name).__doc__]
