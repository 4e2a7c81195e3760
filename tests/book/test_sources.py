"""The book, the README and the docstrings say what the code does."""

import ast
import contextlib
import inspect
import itertools
import re
import runpy
import types
from pathlib import Path

import nbformat
import pandas as pd
import pytest

import kcompanion as kc
from kcompanion.papers import PAPERS, swept
from kcompanion.papers.tables import tally

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted(p for p in ROOT.glob("book/**/*.ipynb") if ".ipynb_checkpoints" not in p.parts)
README = (ROOT / "README.md").read_text(encoding="utf-8")
EXTENSION = runpy.run_path(str(ROOT / "book/_ext/companion.py"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_cell_was_run_and_every_figure_is_described(path):
    notebook = nbformat.read(path, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    # nbval passes a cell that was never run.
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    for cell in code:
        if any("image/png" in output.get("data", {}) for output in cell.outputs):
            assert cell.metadata.mystnb.image.alt
    assert "papermill" not in notebook.metadata and str(ROOT) + "/" not in path.read_text(
        encoding="utf-8"
    )


def test_every_notebook_installs_from_the_configured_address(tmp_path):
    install_cell = runpy.run_path(str(ROOT / "book/notebooks.py"))["install_cell"]
    for path in NOTEBOOKS:
        first = next(cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code")
        assert first.source == install_cell(), f"{path.name}: run make refresh"
    (tmp_path / "config").write_text("repository: {url: https://example.org/a/b, branch: main}")
    assert 'source = "git+https://example.org/a/b@main"' in install_cell(tmp_path / "config")


def test_the_readme_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    assert len([line for line in example.splitlines() if line]) <= 10
    names = {}
    exec(example, names)
    assert kc.rmse(names["estimate"], names["run"]) < 0.1


def test_the_types_accept_the_readme_and_reject_a_model_for_a_dictionary(tmp_path):
    from mypy import api

    (example,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    more = "reveal_type(run.x)\nreveal_type(model.Q)\nkc.edmd(model, training)\n"
    (tmp_path / "example.py").write_text(example + more)
    options = "--config-file", str(ROOT / "pyproject.toml"), "--follow-imports", "silent"
    with contextlib.chdir(ROOT):
        *revealed, error, summary = api.run([*options, str(tmp_path / "example.py")])[
            0
        ].splitlines()
    assert len(revealed) == 2 and all("numpy.ndarray" in line for line in revealed)
    assert 'has incompatible type "DiscreteModel"; expected "Dictionary"' in error
    assert summary.startswith("Found 1 error") and (ROOT / "kcompanion/py.typed").exists()


def test_the_contributing_pages_estimator_works(tmp_path):
    page = (ROOT / "book/reference/contributing.md").read_text(encoding="utf-8")
    (tmp_path / "tracker.py").write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0])
    names = runpy.run_path(str(tmp_path / "tracker.py"))
    assert names["estimate"].x[-1] == pytest.approx([29.7, 3])
    steps = [names["tracker"].step(y).tolist() for y in (0.0, 1.0, float("nan"))]
    assert steps == [[0, 0], [0.5, 2], [0.7, 2]]


def test_no_module_reads_the_private_names_of_another():
    for path in ROOT.glob("kcompanion/**/*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.attr for node in attributes if ast.unparse(node.value) in ("self", "super()")}
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        read = {node.attr for node in attributes}
        read |= {node.name for node in nodes if isinstance(node, ast.alias)}
        foreign = {name for name in read - own if re.match("_[a-zA-Z]", name)}
        assert foreign <= {"_replace", "_asdict", "_fields", "_getvalue"}, path  # Not ours.


def test_the_hidden_angle_is_found_on_the_test_runs():
    """From the page's stored numbers, which nbval holds true."""
    cells = nbformat.read(ROOT / "book/practice/unrecorded.ipynb", 4).cells
    outputs = (o for cell in cells for o in cell.get("outputs", []) if "metadata" in o)
    glued = {o.metadata.get("scrapbook", {}).get("name"): [*o.data.values()][0] for o in outputs}
    assert float(glued["ekf"].strip("'")) < 0.05 and float(glued["koopman"].strip("'")) < 0.03


def test_the_readme_has_the_scorecards_totals():
    claims = (claim for paper in PAPERS for claim in EXTENSION["chapter"](paper)[2])
    assert tally(claim["kind"] for claim in claims) in README


@pytest.mark.parametrize("address", ["", "https://example.org/a/b"])
def test_launch_buttons_need_an_address(address):
    options = {"repository_url": address, "launch_buttons": {}}
    EXTENSION["_configure"](None, types.SimpleNamespace(html_theme_options=options))
    assert bool(options["launch_buttons"]) == bool(address)


@pytest.mark.parametrize("name", [name for name in kc.__all__ if name != "datasets"])
def test_a_public_name_is_documented_with_all_its_arguments(name):
    public = getattr(kc, name)
    assert re.search(
        rf":: {name}(\(\))?$",
        (ROOT / "book/reference/api.md").read_text(encoding="utf-8"),
        re.MULTILINE,
    )
    if name.endswith(("Error", "Warning")) or public is kc.Estimator:
        return
    methods = [
        m for n, m in vars(public).items() if inspect.isfunction(m) and not n.startswith("_")
    ]
    for item in public, *methods:
        for argument in inspect.signature(item).parameters.values():
            assert argument.kind is not argument.VAR_KEYWORD  # It would swallow a misspelling.
            assert argument.name == "self" or re.search(rf"\b{argument.name}\b", item.__doc__), (
                argument.name
            )


SWEEPS = runpy.run_path(str(ROOT / "book/sweeps/regenerate.py"))


@pytest.mark.parametrize("name", SWEEPS["NAMES"])
def test_a_sweeps_stored_rows_are_current(name, tmp_path):
    """All its points are there, and the notebook's own point gives the same rows again."""
    path, grid, stored = ROOT / f"book/sweeps/{name}.ipynb", SWEEPS["grid"](name), swept.rows(name)
    points = stored[list(grid)].drop_duplicates().itertuples(index=False, name=None)
    assert list(points) == list(itertools.product(*grid.values()))
    cells, own = nbformat.read(path, 4).cells, {}
    exec(next(c.source for c in cells if "parameters" in c.metadata.get("tags", ())), own)
    point = {key: own[key] if own[key] in values else values[1] for key, values in grid.items()}
    kc.sweep(path, {key: [value] for key, value in point.items()}, tmp_path, progress=False)
    fresh = pd.read_csv(tmp_path / "results.csv")
    expected = stored[(stored[list(grid)] == pd.Series(point)).all(axis=1)].dropna(
        axis=1, how="all"
    )
    pd.testing.assert_frame_equal(
        fresh[expected.columns],
        expected.reset_index(drop=True),
        rtol=1e-4,
        atol=1e-9,
        check_dtype=False,
    )


@pytest.mark.parametrize("paper", PAPERS)
def test_a_chapter_points_to_its_report_and_its_open_problems(paper):
    cells = nbformat.read(ROOT / f"book/chapters/{paper}.ipynb", 4).cells
    assert f"(open-{paper})" in cells[-1].source
    assert any(
        f"reports/{paper}.ipynb)" in c.source or f"({paper}-claims)" in c.source for c in cells
    )
