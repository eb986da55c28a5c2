"""What a user waits for in a new process, beside a peer in the same run. It needs R, with glmnet.

python benchmarks/waiting.py [--folder DATA] [--runs 5] [--only start_up validation]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import hardware, options, show
from studies import load_tasks

READ = "import auxtrans, pandas; patients = pandas.read_csv('patients.csv'); "
FIT = READ + "res = auxtrans.fit({formula!r}, patients, method={method!r}, random_state=0); "
LOAD = READ + "auxtrans.load('rule.json').predict(patients)"
VALIDATE = "import time; t = time.perf_counter(); res.validate(); print(time.perf_counter() - t)"


def python(code, folder):
    """Run a script with the folder's own cache; give its seconds and what it printed."""
    env = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    start = time.perf_counter()
    command = [sys.executable, "-W", "ignore", "-c", code]
    printed = subprocess.check_output(command, cwd=folder, env=env, text=True)
    return time.perf_counter() - start, printed


def start_up(task, folder, chosen):
    """Time each script between two imports of pandas, since the machine's speed drifts."""
    task.frame().sample(200, random_state=0).to_csv(folder / "patients.csv", index=False)
    fit = FIT.format(formula=task.formula(), method="crossfit") + "res.save('rule.json')"
    later = [("Import, fit and save", fit), ("Import, load and predict", LOAD)] * chosen.runs
    python("import pandas; from auxtrans import fit", folder)  # reads the files from the disk
    before, _ = python("import pandas", folder)
    rows = []
    for name, code in [("The first fit ever", fit), *later]:
        seconds, _ = python(code, folder)
        after, _ = python("import pandas", folder)
        rows.append({"work": name, "seconds": seconds, "units": 2 * seconds / (before + after)})
        before = after
    show("In units of importing pandas", pd.DataFrame(rows).groupby("work", sort=False).median(), 1)


def validation(task, folder, chosen):
    """Time a first validate() on each of some draws, beside 50 runs of cv.glmnet."""
    rows = []
    for seed in range(chosen.runs):
        task.frame().sample(200, random_state=seed).to_csv(folder / "patients.csv", index=False)
        _, ours = python(FIT.format(formula=task.formula(), method="adaptive") + VALIDATE, folder)
        script = Path(__file__).with_name("glmnet_refits.R")
        command = ["Rscript", script, folder / "patients.csv", str(chosen.refits)]
        theirs = 50 * np.loadtxt(subprocess.check_output(command, text=True).split()).mean()
        rows.append({"validate(), s": float(ours), "cv.glmnet, s": theirs})
    table = pd.DataFrame(rows).rename_axis("draw")
    show("200 patients", table.assign(ratio=table.iloc[:, 1] / table.iloc[:, 0]), 1)


def main():
    chosen = options(__doc__, runs=5, refits=10, only=[])
    task = load_tasks(chosen.folder)["hip" if chosen.folder else "depression"]()
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        for case in (start_up, validation):
            if case.__name__ in chosen.only or not chosen.only:
                case(task, Path(scratch), chosen)


if __name__ == "__main__":
    main()
