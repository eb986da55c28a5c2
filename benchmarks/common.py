"""What the benchmarks share: the real tasks, and how results are printed."""

import importlib.util
import platform
import sys
from pathlib import Path

import joblib


def load_tasks(folder):
    """Import `tasks.py` from the folder of real data sets."""
    sys.dont_write_bytecode = True
    spec = importlib.util.spec_from_file_location("tasks", Path(folder) / "tasks.py")
    module = sys.modules["tasks"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.TASKS


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{joblib.cpu_count()} cores, {names[0] if names else platform.processor()}"


def show(title, table, digits=3):
    """Print a frame as a Markdown table."""
    table = table.reset_index() if any(table.index.names) else table
    rows = [
        [f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in table.itertuples(index=False)
    ]
    lines = [map(str, table.columns), ["---"] * table.shape[1], *rows]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
