"""Take many generated studies through a rule's whole life, and list every fault.

python benchmarks/generated_studies.py [--first 0] [--studies 5000] [--verbose]

It exits with 1 if a step met a raw error, a warning from another library or a number that is not
finite, or if 2% of the fits were refused. `--first SEED --studies 1 --verbose` repeats one study.
"""

import re
import sys
from collections import Counter, defaultdict
from pathlib import Path

import joblib
import pandas as pd
from common import options, show

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from study_generator import draw_study
from study_life import STEPS, live

MOST_REFUSED = 0.02


def one_study(seed):
    life = live(draw_study(seed))
    return seed, life.done, life.refusals, life.faults


def kind_of(message):
    """Reduce a message, or a traceback, to what its like have in common."""
    places = re.findall(r'auxtrans/([\w/]+\.py)", line (\d+)', message)
    errors = re.findall(r"^\w[\w.]*(?:Error|Warning)\b.*", message, re.M) or [message]
    words = re.sub(r"'[^']*'|\d[\d,.]*", "_", errors[-1])[:110]
    return f"{':'.join(places[-1])} {words}" if places else words


def list_by_kind(title, messages):
    seeds = defaultdict(list)
    for seed, step, message in messages:
        seeds[step, kind_of(message)].append(seed)
    print(f"\n{title}: {len(messages)}")
    for (step, kind), found in sorted(seeds.items(), key=lambda item: -len(item[1])):
        print(f"{len(found):5} {step}: {kind} (seeds {found[:3]})")


def main():
    chosen = options(__doc__, first=0, studies=5000, verbose=False)
    seeds = range(chosen.first, chosen.first + chosen.studies)
    lives = joblib.Parallel(-1)(joblib.delayed(one_study)(seed) for seed in seeds)
    done = Counter(step for _, steps, _, _ in lives for step in steps)
    refusals = [(seed, *item) for seed, _, found, _ in lives for item in found.items()]
    faults = [(seed, *item) for seed, _, _, found in lives for item in found.items()]
    counts = {
        "done": done,
        "refused": Counter(step for _, step, _ in refusals),
        "faults": Counter(step for _, step, _ in faults),
    }
    steps = pd.Index([step.__name__ for step in STEPS], name="step")
    table = pd.DataFrame(counts, steps).fillna(0).astype(int)
    show(f"Seeds {seeds[0]} to {seeds[-1]}", table)
    list_by_kind("Refusals", refusals)
    list_by_kind("Faults", faults)
    for seed, step, message in faults if chosen.verbose else ():
        print(f"\nSeed {seed}, {step}\n{message}")
    return bool(faults) or table.loc["fit", "refused"] >= MOST_REFUSED * len(seeds)


if __name__ == "__main__":
    sys.exit(int(main()))
