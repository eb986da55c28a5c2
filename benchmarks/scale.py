"""Time and memory as the data grow, and Ctrl-C. Each case runs in a new process.

python benchmarks/scale.py [CASE ...]

PYTHONPATH=CHECKOUT runs the same cases on another commit.
"""

import os
import resource
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import numpy as np
import pandas as pd
from common import hardware
from scipy import sparse

import auxtrans

FORMULA = "y ~ . | a + b"


def outcomes(score, rng, names="yab"):
    return {name: score + rng.logistic(size=len(score)) > 0 for name in names}


def dense(rows, columns, names="yab"):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns))
    return (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(**outcomes(x[:, :10] @ np.resize([0.7, -0.7], 10), rng, names))
    )


def timed(function, *arguments, **options):
    start = time.perf_counter()
    value = function(*arguments, **options)
    return time.perf_counter() - start, value


def growth():
    def seconds(*shape):
        data = dense(*shape)
        return np.median([timed(auxtrans.fit, FORMULA, data, random_state=s)[0] for s in range(5)])

    for rows, columns in ((500, 1000), (500, 2000)):
        base = seconds(rows, columns)
        for shape in ((10 * rows, columns), (rows, 10 * columns)):
            found = seconds(*shape)
            print(
                f"{shape}: {found:.2f} s, {found / base:.1f} times the {base:.3f} s of "
                f"{rows, columns}"
            )


def memory():
    for shape, names, folds in (
        ((5000, 1000), "yab", 10),
        ((500, 20_000), "yab", 10),
        ((20_000, 200), "yabcdefghijkl", 20),
    ):
        data = dense(*shape, names)
        tracemalloc.start()
        auxtrans.fit("y ~ . | " + " + ".join(names[1:]), data, cv=folds, random_state=0)
        copies = tracemalloc.get_traced_memory()[1] / (8 * np.prod(shape))
        tracemalloc.stop()
        print(
            f"{shape}, {len(names)} outcomes, {folds} folds: peak {copies:.1f} copies of the design"
        )


def wide():
    data = dense(500, 20_000)
    seconds, res = timed(auxtrans.fit, FORMULA, data, random_state=0)
    print(f"(500, 20000): fit {seconds:.1f} s, predict {timed(res.predict, data)[0]:.2f} s")


def sparse_model():
    rng = np.random.default_rng(0)
    rows = np.concatenate(
        [np.sort(rng.choice(100_000, 1000, replace=False)).astype(np.int32) for _ in range(10_000)]
    )
    x = sparse.csc_array(
        (np.ones(len(rows)), rows, np.arange(0, len(rows) + 1, 1000, dtype=np.int32))
    )
    y, *aux = outcomes(x[:, :200] @ rng.normal(size=200), rng).values()
    return auxtrans.AuxTransfer(y, x, np.transpose(aux))


def large_sparse():
    seconds, res = timed(lambda: sparse_model().fit(random_state=0))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"(100000, 10000) at 1%: {seconds:.1f} s, process peak {peak:.2f} GB, converged "
        f"{res.converged}"
    )


def interrupt():
    model = sparse_model()
    for delay in (1, 3, 5):
        threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
        start = time.perf_counter()
        try:
            model.fit(random_state=0)
        except KeyboardInterrupt:
            print(f"Ctrl-C at {delay} s: stopped {time.perf_counter() - start - delay:.2f} s later")


CASES = {case.__name__: case for case in (growth, memory, wide, large_sparse, interrupt)}

if __name__ == "__main__":
    if len(sys.argv) == 2:
        auxtrans.fit(FORMULA, dense(100, 10))  # loads the compiled solver
        CASES[sys.argv[1]]()
    else:
        print(hardware(), flush=True)
        for name in sys.argv[1:] or CASES:
            subprocess.run([sys.executable, __file__, name], check=True)
