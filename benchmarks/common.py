"""What the benchmarks share: their options, and how results are printed."""

import argparse
import platform
from pathlib import Path

import joblib


def options(description, **defaults):
    """Read --folder, and an option for each default."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--folder", help="further real tasks; see studies.py")
    for name, default in defaults.items():
        kind = (
            {"nargs": "*"}
            if default == []
            else {"action": "store_true"}
            if default is False
            else {"type": type(default)}
        )
        parser.add_argument(f"--{name}", default=default, **kind)
    return parser.parse_args()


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
