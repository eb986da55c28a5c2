"""The paper's Table 1, on 202 hip patients and on 202 knee patients.

python benchmarks/paper_table.py DATA_FOLDER [--splits 100]
"""

import argparse
import time

from common import hardware, load_tasks

import auxtrans


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--splits", type=int, default=100)
    arguments = parser.parse_args()
    tasks = load_tasks(arguments.folder)
    for name in ("hip", "knee"):
        task = tasks[name]()
        patients = task.frame().sample(202, random_state=0)
        start = time.perf_counter()
        found = auxtrans.compare(task.formula(), patients, splits=arguments.splits, random_state=0)
        seconds = time.perf_counter() - start
        print(
            f"\n{name}: {patients['y'].sum():.0f} events; {seconds:.0f} s on {hardware()}\n{found}"
        )


if __name__ == "__main__":
    main()
