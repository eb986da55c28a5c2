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


def write(source):
    blocks, figures = [], 0
    for cell in shown(run(source)):
        if cell.cell_type == "markdown":
            blocks.append(cell.source)
            continue
        blocks.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            data = output.get("data", {})
            if "image/png" in data:
                figures += 1
                name = f"{source.stem}_{figures}.png"
                (RENDERED / name).write_bytes(base64.b64decode(data["image/png"]))
                blocks.append(f"![The plot that the code above draws]({name})")
            elif output.get("name") != "stderr":
                blocks.append(
                    f"```text\n{(output.get('text') or data['text/plain']).rstrip()}\n```"
                )
    (RENDERED / f"{source.stem}.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


if __name__ == "__main__":
    RENDERED.mkdir(exist_ok=True)
    for path in map(Path, sys.argv[1:] or SOURCES):
        write(path)
