"""The paper's Table 1, on 202 patients: of the hip and knee tasks, or else of two built-in ones.

python benchmarks/paper_table.py [--folder DATA] [--splits 100]
"""

import time

from common import hardware, options
from studies import load_tasks

import auxtrans


def main():
    arguments = options(__doc__, splits=100)
    tasks = load_tasks(arguments.folder)
    for name in ("hip", "knee") if arguments.folder else ("depression", "walking"):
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
