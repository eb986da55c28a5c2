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


def test_docstring_examples():
    modules = [
        importlib.import_module(m.name)
        for m in pkgutil.walk_packages(auxtrans.__path__, "auxtrans.")
    ]
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.attempted for result in results) > 15
    assert not sum(result.failed for result in results)


def test_the_readme_shows_what_the_quickstart_prints(capsys):
    quickstart.main()
    assert capsys.readouterr().out in README


@pytest.mark.parametrize("page", ["README.md", "docs/getting_started.md"])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    names = {"patients": make_patients(), "new_patients": make_patients(seed=1)}
    exec("\n".join(blocks), names)
    assert names["res"].converged


@pytest.mark.parametrize("source", render["SOURCES"], ids=lambda path: path.stem)
def test_a_vignette_runs_and_its_page_is_current(source, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    cells = render["shown"](render["run"](source))
    page = (render["RENDERED"] / f"{source.stem}.md").read_text(encoding="utf-8")
    for cell in cells:
        assert cell.source in page, "run vignettes/render.py"
    figures = sum(
        "image/png" in out.get("data", {}) for cell in cells for out in cell.get("outputs", [])
    )
    assert figures == page.count("![") > 0
