"""The tables of claims and errata: plain sentences, with the evidence a click away."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape

from .claims import VERDICTS, Record
from .display import Markup, Table, glue, number, with_range
from .errata import Erratum

KINDS = "replicated", "corrected", "consistent", "searched", "not_replicated"


def kind(claim: Record) -> str:
    """Its verdict, or "searched" if it is consistent but failed under our first reading."""
    verdict, first = claim["verdict"], claim["readings"][0]["verdict"]
    return "searched" if verdict == "consistent" and first == "not_replicated" else verdict


def badge(kind: str) -> Markup:
    words = "consistent after a search" if kind == "searched" else kind.replace("_", " ")
    return Markup(words, f'<span class="verdict {kind}">{words}</span>')


def _with_evidence(sentence: str, evidence: Sequence[str], text: str) -> Markup:
    lines = "".join(f"<small>{escape(line)}</small>" for line in evidence if line)
    return Markup(text, f"{escape(sentence)}<details><summary>Evidence</summary>{lines}</details>")


def _figures(reading: Record, seeds: int) -> str:
    median, low, high = (
        math.inf if reading[key] is None else reading[key] for key in ("measured", "low", "high")
    )
    count, portable = reading["holds_in"], reading.get("portable", True)
    figures = with_range(median, low, high) if portable else "digits vary by machine"
    outcome = "fails" if reading["verdict"] == "not_replicated" else "holds"
    return f"{figures}; it {outcome if count is None else f'holds in {count} of {seeds} seeds'}."


def _evidence(claim: Record) -> list[str]:
    printed, seeds, errata = claim["printed"], claim["seeds"], claim.get("errata")
    rule = printed if isinstance(printed, str) else f"near {number(printed)}"
    others = (r for r in claim["readings"] if r["setting"] != claim["setting"])
    return [
        f"Measured: {claim['quantity']}.",
        f"Rule: {rule}.",
        f"Reading ({claim['setting']}): {_figures(claim, seeds)}",
        f"Errata mended: {'; '.join(errata)}." if errata else "",
        *(f"Also tried ({other['setting']}): {_figures(other, seeds)}" for other in others),
        f"It fails with this control: {claim['control']}." if "control" in claim else "",
    ]


def claims_table(results: Sequence[Record]) -> Table:
    rows = []
    for claim in results:
        anchor, evidence = f"{claim['paper']}-{claim['id']}", _evidence(claim)
        says = f'<span id="{anchor}">{escape(claim["statement"])}.</span>'
        found = f"{claim.get('found') or evidence[2]} {claim.get('remark', '')}".strip()
        rows.append(
            [
                Markup(anchor, f"{says} <small>{escape(claim['where'])}</small>"),
                _with_evidence(found, evidence, found),
                badge(kind(claim)),
            ]
        )
    return Table(["The paper says", "We found", "Verdict"], rows)


def errata_table(errata: Sequence[Erratum]) -> Table:
    rows = []
    for erratum in errata:
        printed, control = (
            number(value, 2) if math.isfinite(value) else "undefined" for value in erratum.verify()
        )
        effect = erratum.effect.format(printed)
        evidence = [
            f"Measured: {erratum.quantity}.",
            f"As printed it is {printed}. Corrected, it is zero.",
            f"A wrong correction ({erratum.control}) leaves it {control}.",
        ]
        check = _with_evidence(effect, evidence, f"{effect} Control: {control}.")
        rows.append([erratum.where, erratum.printed, erratum.corrected, check])
    return Table(["Where", "Printed", "Corrected", "Why it matters"], rows)


def tally(kinds: Iterable[str]) -> str:
    counts = Counter(kinds)
    searched = counts.pop("searched", 0)
    counts["consistent"] += searched
    words = {verdict: verdict.replace("_", " ") for verdict in VERDICTS if counts[verdict]}
    if searched:
        words["consistent"] += f" ({searched} after a search)"
    return f"{counts.total()} claims: {', '.join(f'{counts[v]} {words[v]}' for v in words)}"


def publish(results: Sequence[Record]) -> Table:
    """In a report: offer the tally to its prose and the verdicts to the front page."""
    from IPython.display import Pretty

    keys = "paper", "id", "statement"
    verdicts = [{key: claim[key] for key in keys} | {"kind": kind(claim)} for claim in results]
    glue("verdicts", Pretty(json.dumps(verdicts)))
    glue("tally", tally(map(kind, results)))
    return claims_table(results)
