"""Peers on the real tasks' fixed splits. All but the forest need R, with glmnet and joinet.

python benchmarks/peers.py [--folder DATA] [--splits 20] [--tasks NAME ...] [--methods NAME ...]
"""

import subprocess
import tempfile
import time
from pathlib import Path

import joblib
import pandas as pd
from common import options, show
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score
from studies import load_tasks

METHODS = ["glmnet_lasso", "glmnet_ridge", "joinet_lasso", "joinet_ridge", "forest"]


def run_forest(train, test):
    """Give the seconds and the test AUC of a forest with 300 trees and leaves of three."""
    start = time.perf_counter()
    forest = RandomForestClassifier(300, min_samples_leaf=3, random_state=0)
    forest.fit(train.filter(regex="^x"), train["y"])
    seconds = time.perf_counter() - start
    risk = forest.predict_proba(test.filter(regex="^x"))[:, 1]
    return pd.DataFrame({"seconds": seconds, "auc": roc_auc_score(test["y"], risk)}, ["forest"])


def run_peers(train, test, methods):
    """Give each method's seconds and test AUC."""
    in_r = [method for method in methods if method != "forest"]
    found = [run_r(train, test, in_r)] if in_r else []
    return pd.concat([*found, run_forest(train, test)] if "forest" in methods else found)


def run_r(train, test, methods):
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{name}.csv" for name in ("train", "test", "scores")]
        train.to_csv(files[0], index=False)
        test.to_csv(files[1], index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), *files, *methods], check=True)
        found = pd.read_csv(files[2])
    return pd.DataFrame(
        {
            "seconds": found.iloc[0],
            "auc": found[1:].apply(lambda score: roc_auc_score(test["y"], score)),
        }
    )


def main():
    chosen, table = options(__doc__, splits=20, tasks=[], methods=[]), {}
    for name, build in load_tasks(chosen.folder).items():
        if name in chosen.tasks or not chosen.tasks:
            task = build()
            frame = task.frame()
            found = joblib.Parallel(-1, prefer="threads")(
                joblib.delayed(run_peers)(
                    frame.iloc[train], frame.iloc[test], chosen.methods or METHODS
                )
                for train, test in task.splits(chosen.splits)
            )
            table[name] = (sum(found) / len(found))["auc"]
    show("Test AUC", pd.DataFrame(table).T.rename_axis("task"))


if __name__ == "__main__":
    main()
