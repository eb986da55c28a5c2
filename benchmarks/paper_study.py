"""The paper's simulation study, with the two other methods beside its five.

python benchmarks/paper_study.py CHECKPOINT_FOLDER [--repetitions 30] [--figures docs/figures]
"""

import argparse
from pathlib import Path

from common import show

import auxtrans

METHODS = ["crossfit", "fixed_scale", "group_lasso", "pooled", "target_only", "unsplit", "adaptive"]
CELL = ["scenario", "design", "n_total", "alpha"]


def with_errors(study, by, measure):
    table = study.table(by)
    cells = table.apply(lambda r: f"{r[measure]:.3f} ({r[measure + '_se']:.4f})", axis=1)
    return cells.unstack(by).loc[METHODS] if by else cells.rename("all")


def cells_won(study, measure):
    """Count the cells where Algorithm 1 is ahead or behind by two paired standard errors."""
    wide = study.scores.pivot(index=[*CELL, "repetition"], columns="method", values=measure)
    lead = wide.drop(columns="crossfit").rsub(wide["crossfit"], axis=0).groupby(CELL)
    z = lead.mean() / lead.sem()
    counts = [side.groupby("scenario").sum().T for side in (z > 2, z.abs() <= 2, z < -2)]
    table = counts[0].astype(str) + " / " + counts[1].astype(str) + " / " + counts[2].astype(str)
    return table.rename(columns=lambda scenario: f"Scenario {'I' * scenario}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint")
    parser.add_argument("--repetitions", type=int, default=30)
    parser.add_argument("--figures", type=Path)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    study = auxtrans.run_study(
        METHODS,
        arguments.repetitions,
        random_state=2026,
        checkpoint=arguments.checkpoint,
        n_jobs=arguments.jobs,
    )
    for measure in ("accuracy", "rank_correlation"):
        table = with_errors(study, ["scenario", "design"], measure)
        table.columns = [f"Scenario {'I' * s}, Design {'I' * d}" for s, d in table.columns]
        table["All"] = with_errors(study, [], measure)
        show(f"{measure} (Monte Carlo standard error)", table)
        show(
            f"{measure}: cells where crossfit is ahead / level / behind", cells_won(study, measure)
        )
        by_alpha = study.table(["scenario", "alpha"])[measure].unstack("method")[METHODS]
        show(f"{measure} by alpha", by_alpha)
    failed = study.scores[study.scores["converged"].ne(True)]
    print(f"\n{len(failed)} of {len(study.scores)} fits failed or did not converge")
    print(failed[[*CELL, "method", "error"]].to_string() if len(failed) else "")
    if arguments.figures:
        for scenario in (1, 2):
            study.plot(scenario)[0, 0].figure.savefig(
                arguments.figures / f"scenario{scenario}.png", dpi=90
            )


if __name__ == "__main__":
    main()
