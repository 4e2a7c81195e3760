"""Run every notebook and build _build/html. With --stored, build from the stored outputs."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat

import notebooks

ROOT = notebooks.BOOK.parent
SOURCE = ROOT / "_build" / "source"  # A copy, so that the stored outputs stay.

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stored", action="store_true")
    stored = parser.parse_args().stored
    for folder in SOURCE, ROOT / "_build/html", ROOT / "_build/.doctrees":
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(notebooks.BOOK, SOURCE / "book")
    for name in "_config.yml", "_toc.yml":
        shutil.copy(ROOT / name, SOURCE)
    for path, notebook in [] if stored else notebooks.run(notebooks.every()):
        nbformat.write(notebook, SOURCE / Path(path).relative_to(ROOT))
    command = [
        sys.executable,
        "-c",
        "from jupyter_book.cli.main import main; main()",
    ]
    options = "--path-output", ROOT, "-W", "--nitpick", "--keep-going"
    sys.exit(subprocess.call([*command, "build", SOURCE, *options]))
