"""Run notebooks with papermill and store their outputs, without paths, timings or warnings.

With no arguments it runs every notebook of the book.
"""

import sys
import tempfile
import time
from pathlib import Path

import nbformat
import papermill
from kcompanion import datasets
from kcompanion.core.files import write_atomically

BOOK = Path(__file__).parent


def refresh(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        notebook = papermill.execute_notebook(
            path, Path(folder, path.name), cwd=path.parent, progress_bar=False,
            request_save_on_cell_execute=False,
        )  # fmt: skip
    del notebook.metadata["papermill"]
    notebook.metadata["language_info"] = {
        "name": "python",
        "pygments_lexer": "ipython3",
    }
    for cell in notebook.cells:
        for key in (
            "papermill",
            "execution",
            *(() if cell.metadata.get("tags") else ["tags"]),
        ):
            cell.metadata.pop(key, None)
        if cell.cell_type == "code":
            cell.outputs = [
                output
                for output in cell.outputs
                if output.get("name") != "stderr"
            ]
    write_atomically(path, nbformat.writes(notebook) + "\n")


if __name__ == "__main__":
    every = sorted(
        path
        for path in BOOK.rglob("*.ipynb")
        if ".ipynb_checkpoints" not in path.parts
    )
    for path in map(Path, sys.argv[1:] or every):
        if path.stem == "measured" and (reason := datasets.absent()):
            print(f"{path.name}: kept as it is, because {reason}")
            continue
        start = time.perf_counter()
        refresh(path.resolve())
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
