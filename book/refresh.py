"""Run notebooks and store their outputs. With no arguments it runs all of the book's."""

import sys
from pathlib import Path

import nbformat
from kcompanion.core.files import write_atomically

import notebooks

if __name__ == "__main__":
    chosen = [Path(name).resolve() for name in sys.argv[1:]]
    for path, notebook in notebooks.run(chosen or notebooks.every()):
        write_atomically(path, nbformat.writes(notebook) + "\n")
