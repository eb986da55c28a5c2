"""The README, the manual's examples and the vignettes run, and say what they print."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import pytest
from samples import make_patients

import auxtrans
from auxtrans import quickstart

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
render = runpy.run_path(str(ROOT / "vignettes" / "render.py"))


def says_the_same(printed, stored):
    """Compare two texts, but let a decimal's last digit round the other way on another machine."""
    (ours, theirs) = (re.split(r"(\d+\.\d+)", " ".join(text.split())) for text in (printed, stored))
    return ours[::2] == theirs[::2] and all(
        abs(float(a) - float(b)) < 1.5 * 10 ** -len(a.split(".")[1])
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def test_docstring_examples():
    modules = [
        importlib.import_module(m.name)
        for m in pkgutil.walk_packages(auxtrans.__path__, "auxtrans.")
    ]
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.attempted for result in results) > 15
    assert not sum(result.failed for result in results)


def run_examples(page, **names):
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    return names


def test_the_readme_shows_what_its_code_and_the_quickstart_print(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(README)
    printed, (shown,) = capsys.readouterr().out, re.findall(r"```text\n(.*?)```", README, re.S)
    assert says_the_same(printed, shown)
    quickstart.main()
    assert printed in capsys.readouterr().out
    assert (tmp_path / "quickstart.png").is_file()


@pytest.mark.parametrize("name", ["getting_started", "missing_values", "curves", "presenting"])
def test_the_examples_of_a_page_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    patients = make_patients()
    if name == "missing_values":
        patients.loc[::9, "bmi"] = None
    names = run_examples(
        page, auxtrans=auxtrans, patients=patients, new_patients=make_patients(seed=1)
    )
    assert names["res"].converged


@pytest.mark.parametrize("source", render["SOURCES"], ids=lambda path: path.stem)
def test_a_vignette_runs_and_its_page_is_current(source, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    text, figures = render["page"](source)
    stored = (render["RENDERED"] / f"{source.stem}.md").read_text(encoding="utf-8")
    assert says_the_same(text, stored), "run vignettes/render.py"
    assert all((render["RENDERED"] / name).is_file() for name in figures)


def test_a_page_that_differs_is_noticed():
    assert says_the_same("AUC  0.712\n", "AUC 0.713")
    assert not says_the_same("AUC 0.712", "AUC 0.715")
    assert not says_the_same("12 rows", "13 rows")
    assert not says_the_same("AUC 0.712", "Brier 0.712")
