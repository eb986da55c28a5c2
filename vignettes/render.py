"""Run the vignettes and write them, with their output and plots, to docs/vignettes.

Cells tagged "check" assert what the prose claims. They run, but are not shown.
"""

import base64
import sys
from pathlib import Path

import jupytext
from nbclient import NotebookClient

HERE = Path(__file__).parent
SOURCES = sorted(HERE.glob("[0-9]*.py"))
RENDERED = HERE.parent / "docs" / "vignettes"


def run(source):
    notebook = jupytext.read(source)
    return NotebookClient(notebook, timeout=600, kernel_name="python3").execute(cwd=HERE)


def shown(notebook):
    return [cell for cell in notebook.cells if "check" not in cell.metadata.get("tags", [])]


def is_text(output):
    """Leave out plots, and what goes to stderr, since a warning names a temporary file."""
    return output.get("name") != "stderr" and "image/png" not in output.get("data", {})


def page(source):
    """Run a vignette; give its page, and its plots by file name."""
    blocks, figures = [], {}
    for cell in shown(run(source)):
        if cell.cell_type == "markdown":
            blocks.append(cell.source)
            continue
        blocks.append(f"```python\n{cell.source}\n```")
        printed = [
            out.get("text") or out["data"]["text/plain"] + "\n"
            for out in cell.outputs
            if is_text(out)
        ]
        blocks += [f"```text\n{''.join(printed).rstrip()}\n```"] * bool(printed)
        for data in (out["data"] for out in cell.outputs if "image/png" in out.get("data", {})):
            name = f"{source.stem}_{len(figures) + 1}.png"
            figures[name] = base64.b64decode(data["image/png"])
            blocks.append(f"![The plot that the code above draws]({name})")
    return "\n\n".join(blocks) + "\n", figures


def write(source):
    text, figures = page(source)
    for old in RENDERED.glob(f"{source.stem}_*.png"):
        old.unlink()
    for name, image in figures.items():
        (RENDERED / name).write_bytes(image)
    (RENDERED / f"{source.stem}.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    RENDERED.mkdir(exist_ok=True)
    for path in map(Path, sys.argv[1:] or SOURCES):
        write(path)
