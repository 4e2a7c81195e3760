"""The book's Sphinx extension: the scorecard, the launch buttons and Plotly's script."""

import json
import re
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

from kcompanion.papers import PAPERS
from kcompanion.papers.tables import KINDS, badge, tally

BOOK = Path(__file__).parents[1]
MARKS = dict(zip(KINDS, "✓✎≈?✗"))
AUTHORS = {
    "park": "Park, Kwon",
    "crassidis": "Crassidis, Markley",
    "surana": "Surana",
    "ye": "Ye, Tang",
    "pan": "Pan, Huang, Liu",
}


def chapter(paper: str) -> tuple[str, str, list[dict[str, str]]]:
    """A chapter's title, the heading of its verdict box as a sentence, and its verdicts.

    Those come from its report's stored outputs, which nbval keeps true.
    """
    text, report = (
        (BOOK / part / f"{paper}.ipynb").read_text(encoding="utf-8")
        for part in ("chapters", "reports")
    )
    (heading,) = re.findall(r"\{admonition\} Verdict: (.*)\\n", text)
    cells = json.loads(report)["cells"]
    outputs = (output for cell in cells for output in cell.get("outputs", []))
    (verdicts,) = (
        o["data"]
        for o in outputs
        if o.get("metadata", {}).get("scrapbook", {}).get("name") == "verdicts"
    )
    claims = json.loads("".join(*verdicts.values()))
    title = json.loads(text)["cells"][0]["source"][0].removeprefix("# ").strip()
    return title, f"{heading[0].upper()}{heading[1:]}.", claims


def _row(target: str, words: str, paper: str, beside: str) -> str:
    link = f'<a href="{target}">{escape(words)}</a>'
    return f"<tr><td>{link}<small>{AUTHORS[paper]}</small></td><td>{beside}</td></tr>"


def scorecard() -> str:
    summary, details, everything = "", "", []
    for paper in PAPERS:
        title, heading, claims = chapter(paper)
        everything += [claim["kind"] for claim in claims]
        marks = ""
        for claim in sorted(claims, key=lambda c: KINDS.index(c["kind"])):
            kind, statement = claim["kind"], claim["statement"]
            target = f"reports/{paper}.html#{paper}-{claim['id']}"
            label = escape(f"{badge(kind)}: {statement}")
            marks += f'<a class="claim {kind}" href="{target}" title="{label}" '
            marks += f'aria-label="{label}">{MARKS[kind]}</a>'
            details += _row(target, statement, paper, badge(kind).html)
        sentence = f"<p>{escape(heading)}</p>"
        summary += _row(
            f"chapters/{paper}.html", title, paper, sentence + marks
        )
    key = " ".join(
        f'<span class="verdict {kind}">{mark} {badge(kind)}</span>'
        for kind, mark in MARKS.items()
    )
    return (
        f'<div class="results scorecard"><table>{summary}</table><p>{key}</p><details>'
        f"<summary>All {tally(everything)}</summary><table>{details}</table></details></div>"
    )


def _insert_scorecard(app: Any, name: str, source: list[str]) -> None:
    if name == "book/index":
        source[0] = re.sub(
            "^% scorecard$",
            lambda _: scorecard(),
            source[0],
            flags=re.MULTILINE,
        )


def _configure(app: Any, config: Any) -> None:
    options = config.html_theme_options
    if options.get("repository_url"):
        options["use_repository_button"] = True
        options["launch_buttons"] |= {
            "binderhub_url": "https://mybinder.org",
            "colab_url": "https://colab.research.google.com",
        }


def _drop_thebe(
    app: Any, page: str, template: str, context: dict[str, Any], tree: Any
) -> None:
    """The book does not use Thebe. Its script is added twice, which is an error on every page."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename}{script.attributes}".lower()
    ]


def _copy_plotly(app: Any, error: Exception | None) -> None:
    """The sliders' script comes from the installed package."""
    script = files("plotly") / "package_data" / "plotly.min.js"
    if not error and app.builder.format == "html":
        Path(app.outdir, "_static", script.name).write_bytes(
            script.read_bytes()
        )


def setup(app: Any) -> dict[str, bool]:
    app.connect("config-inited", _configure)
    app.connect("source-read", _insert_scorecard)
    app.connect("html-page-context", _drop_thebe, priority=900)
    app.connect("build-finished", _copy_plotly)
    return {"parallel_read_safe": True}
