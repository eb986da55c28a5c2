import _thread
import ast
import threading
from pathlib import Path

import numba
import numpy as np
import pytest
from samples import FORMULA

import auxtrans
from auxtrans.runtime import Workers
from auxtrans.solvers import compiling


def test_progress_shows_only_when_asked(patients, capsys):
    auxtrans.fit(FORMULA, patients)
    assert "Fitting" not in capsys.readouterr().err
    auxtrans.fit(FORMULA, patients, progress=True)
    assert "Fitting: 100%" in capsys.readouterr().err


def test_an_interrupt_reaches_every_thread():
    workers, stopped, together = Workers(2), [], threading.Barrier(2)

    def work(index):
        together.wait()
        if index:
            threading.Timer(0.1, _thread.interrupt_main).start()
        try:
            for _ in range(1000):
                workers.check()
                threading.Event().wait(0.01)
        except KeyboardInterrupt:
            stopped.append(index)

    with pytest.raises(KeyboardInterrupt):
        workers.map(work, [0, 1])
    assert sorted(stopped) == [0, 1]


def test_a_kernel_says_that_it_is_compiling_and_needs_no_cache_folder(capsys):
    namespace = {}
    exec("def fill(out):\n    out[0] = 1.0", namespace)  # with no file, numba has nowhere to cache
    with pytest.raises(RuntimeError):
        numba.njit(cache=True)(namespace["fill"])
    fill, out = compiling.kernel(namespace["fill"]), np.zeros(1)
    fill(out)
    fill(out)
    assert out[0] == 1
    assert capsys.readouterr().err.count("compiling") == 1


LAYERS = [
    {"arrays", "errors"},
    {"runtime"},
    {"solvers", "design"},
    {"estimators"},
    {"options"},
    {"rule"},
    {"results"},
    {"fitted"},
    {"model"},
    {"studies", "classifier", "quickstart"},
    {"__init__"},
]


def test_imports_run_down_the_layers():
    root = Path(auxtrans.__file__).parent
    height = {name: at for at, layer in enumerate(LAYERS) for name in layer}
    users = {"formulaic": set(), "cvxpy": set()}
    for file in root.rglob("*.py"):
        parts = file.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                top = (getattr(node, "module", None) or node.names[0].name).split(".")[0]
                if getattr(node, "level", 0) == len(parts):
                    assert height[top] < height[parts[0]], (file, top)
                users.get(top, set()).add("/".join(parts[:2]))
    assert users == {"formulaic": {"design/backend"}, "cvxpy": {"solvers/convex"}}
    assert not [name for name in auxtrans.__all__ if not getattr(auxtrans, name).__doc__]
