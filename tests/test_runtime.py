import _thread
import ast
import os
import shutil
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numba
import numpy as np
import pytest
from samples import FORMULA, quick
from threadpoolctl import threadpool_info, threadpool_limits

import auxtrans
from auxtrans.runtime import Workers, serial_blas
from auxtrans.solvers.kernels import compiling


def test_progress_shows_only_when_asked(patients, capsys):
    auxtrans.fit(FORMULA, patients)
    assert "Fitting" not in capsys.readouterr().err
    auxtrans.fit(FORMULA, patients, progress=True)
    assert "Fitting: 100%" in capsys.readouterr().err


@pytest.fixture
def _hears_interrupts():
    """Let Ctrl-C raise its error, which it does not in a job that a shell put in the background."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_hears_interrupts")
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


def python(code, folder=None, **variables):
    run = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(Path(__file__).parent / "support"), **variables},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert run.returncode == 0, run.stderr
    return run


@pytest.fixture
def toy(tmp_path):
    """A copy of the package with a tiny kernel whose helper is in another file."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(auxtrans.__file__).parent, tmp_path / "auxtrans", ignore=ignored)
    solvers = tmp_path / "auxtrans" / "solvers" / "kernels"
    (solvers / "toy.py").write_text(
        "from .compiling import kernel\nfrom .part import part\n@kernel\ndef toy():\n    return "
        "part()"
    )

    def run(value=1):
        (solvers / "part.py").write_text(
            f"from .compiling import helper\n@helper\ndef part():\n    return {value}"
        )
        code = "from auxtrans.solvers.kernels.toy import toy; print(toy())"
        done = python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        return int(done.stdout), "compiling" in done.stderr

    return run


def test_a_changed_helper_is_compiled_again(toy):
    assert [toy(1), toy(1), toy(22)] == [(1, True), (1, False), (22, True)]


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_rebuilt_and_an_unwritable_one_is_skipped(toy, tmp_path, ending):
    toy()
    (file,) = (tmp_path / "cache").rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[:40])
    assert [toy(), toy()] == [(1, True), (1, False)]
    file.unlink()
    file.mkdir()  # nobody can write a file there, not even root
    assert toy() == (1, True)


@pytest.mark.parametrize(
    ("before", "variables"),
    [("", {"NUMBA_DISABLE_JIT": "1"}), ("import numba; numba.__version__ = '9.0'\n", {})],
    ids=["no compiler", "a newer numba"],
)
def test_plain_code_gives_the_same_rule(patients, tmp_path, before, variables):
    code = "from samples import *; print(quick(make_patients()).params.tolist())"
    printed = python(before + code, NUMBA_CACHE_DIR=str(tmp_path), **variables).stdout
    assert np.allclose(ast.literal_eval(printed), quick(patients).params, atol=1e-6)


def test_fits_on_threads_leave_warnings_and_blas_as_they_were(patients):
    quick(patients, solver="cvxpy")  # its first import adds filters of its own
    with threadpool_limits(2):
        before = list(warnings.filters), warnings.showwarning, threadpool_info()
        with joblib.parallel_config(backend="threading"):
            auxtrans.compare(FORMULA, patients, ["unsplit"], splits=6, n_jobs=3)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda solver: quick(patients, solver=solver), ["path", "cvxpy"] * 3))
        assert (list(warnings.filters), warnings.showwarning, threadpool_info()) == before


def test_blas_is_restored_when_the_first_fit_ends_before_the_second():
    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    before, started, ended, during = threads(), threading.Event(), threading.Event(), []

    def second():
        with serial_blas():
            started.set()
            ended.wait()
            during.extend(threads())

    with serial_blas():
        (thread := threading.Thread(target=second)).start()
        started.wait()
    ended.set()
    thread.join()
    assert set(during) == {1}
    assert threads() == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_a_cvxpy_fit_can_fit():
    code = """
import os, signal, threading
from samples import *
from auxtrans.solvers import convex
inside, done, optimise = threading.Event(), threading.Event(), convex._optimise
def waiting(*arguments):
    inside.set(); done.wait()
    return optimise(*arguments)
convex._optimise = waiting
options = {"solver": "cvxpy", "method": "unsplit"}
threading.Thread(target=quick, args=[make_patients()], kwargs=options).start()
inside.wait()
convex._optimise = optimise
if not (child := os.fork()):
    signal.alarm(60)
    os._exit(int(not quick(make_patients(), **options).converged))
done.set()
print(os.waitpid(child, 0)[1])
"""
    assert python(code).stdout == "0\n"


def test_a_script_imports_only_what_it_uses(patients, tmp_path):
    quick(patients).save(tmp_path / "rule.json")
    patients.to_csv(tmp_path / "patients.csv")
    slow = "{'numba', 'formulaic', 'cvxpy', 'statsmodels', 'scipy.special', 'scipy.optimize'}"
    code = f"""
import sys, auxtrans, pandas
patients = pandas.read_csv("patients.csv", index_col=0)
auxtrans.load("rule.json").predict(patients)
print(sorted({slow} & set(sys.modules)))
auxtrans.fit({FORMULA!r}, patients).save("rule.json")
print(sorted({slow} & set(sys.modules)))
"""
    assert python(code, tmp_path).stdout == "[]\n['formulaic', 'numba', 'scipy.special']\n"


@pytest.mark.parametrize("options", [{"method": "group_lasso"}, {"family": "ordinal"}])
def test_each_kernel_runs_from_the_cache_as_it_was_compiled(patients, options):
    options = {"lambda_pool": 0.05, "random_state": 0, **options}
    fit = f"auxtrans.fit({FORMULA!r}, make_patients(), **{options}).params.tolist()"
    expected = auxtrans.fit(FORMULA, patients, **options).params.tolist()
    assert ast.literal_eval(python(f"from samples import *; print({fit})").stdout) == expected


def test_every_public_name_can_be_found_before_it_is_used():
    code = "import auxtrans; print(set(auxtrans.__all__) - set(dir(auxtrans)))"
    assert python(code).stdout == "set()\n"


needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@needs_linux
def test_forked_and_new_processes_validate_as_one_does():
    code = """
import multiprocessing, threading
from samples import *
res = auxtrans.fit(FORMULA, make_patients(), method="adaptive", random_state=0)
def run(n_jobs):
    table = res.validate(folds=3, repeats=1, n_jobs=n_jobs, progress=True).table()
    print(len(multiprocessing.active_children()), table.to_numpy().tolist())
run(1)
run(2)
threading.Thread(target=threading.Event().wait, daemon=True).start()
run(2)
"""
    workers, tables = zip(
        *(each.split(" ", 1) for each in python(code).stdout.splitlines()), strict=True
    )
    assert workers == ("0", "0", "2")  # joblib keeps its own for the next call
    assert len(set(tables)) == 1


@needs_linux
@pytest.mark.parametrize(
    ("trouble", "error"),
    [
        ("os.kill(os.getppid(), signal.SIGINT)", "KeyboardInterrupt"),
        ("os._exit(1)", "BrokenProcessPool"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_trouble_in_a_fork_ends_the_others(trouble, error):
    code = f"""
import multiprocessing, os, signal, threading, time
from auxtrans.validation import parallel_runner
signal.signal(signal.SIGINT, signal.default_int_handler)
def work(task):
    if task:
        time.sleep(0.3)
        {trouble}
    threading.Event().wait()
try:
    list(parallel_runner.run_tasks(work, [0, 1], 2, None, False, ""))
except BaseException as error:
    print(type(error).__name__, multiprocessing.active_children())
"""
    assert python(code).stdout == f"{error} []\n"
