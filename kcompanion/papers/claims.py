"""Claims: a paper's statements as data and a rule, and verdicts computed from measurements.

One standard serves every paper. A printed number holds if it lies in the 5-95% range over the
seeds, or within 5% of the median. An inequality holds if three seeds in four satisfy it. All the
claims of one experiment are judged under one reading of it.
"""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.checks import Array
from .display import Markup, Table, glue, interval, number, with_range
from .errata import Erratum

VERDICTS = ("replicated", "corrected", "consistent", "not_replicated")
FORMAT = 1  # Of the objects in claims.json.
SLIGHT = 0.1  # A miss by less than this share is called slight.

Measure = Callable[[int], Mapping[str, float]]  # From a seed to a value for each claim's id.
Record = dict[str, Any]  # An object of claims.json, or one of its readings.


class Near(NamedTuple):
    value: float
    smaller_is_better: bool = False

    def judge(self, values: Array) -> tuple[bool, int | None]:
        median, low, high = interval(values)
        return low <= self.value <= high or abs(median - self.value) <= 0.05 * abs(self.value), None

    def remark(self, median: float) -> str:
        """What to say of a miss."""
        if self.smaller_is_better and median < self.value:
            return "Ours is better than the printed number."
        return "The miss is slight." if abs(median / self.value - 1) < SLIGHT else ""

    def __str__(self) -> str:
        return f"near {number(self.value)}"


class Between(NamedTuple):
    above: float = -math.inf
    below: float = math.inf

    def judge(self, values: Array) -> tuple[bool, int | None]:
        inside = (values > self.above) & ((values < self.below) | (self.below == math.inf))
        return bool(inside.mean() >= 0.75), int(inside.sum())

    def remark(self, median: float) -> str:
        """What to say of a miss."""
        if self.above < median < self.below:
            return "The median passes, but too few seeds do."
        near = any(abs(median - bound) < SLIGHT * abs(bound) for bound in self)
        return "The miss is slight." if near else ""

    def __str__(self) -> str:
        sides = zip(("above", "below"), self)
        return " and ".join(f"{word} {number(v)}" for word, v in sides if math.isfinite(v))


EXACT = Between(below=1e-9)


class Reading(NamedTuple):
    """One set of settings for an experiment."""

    measure: Measure
    setting: str = "as printed"
    errata: tuple[Erratum, ...] = ()  # The misprints that it mends.
    assumed: bool = False  # Whether it rests on a setting that we chose or guessed.
    portable: bool = True  # Whether its digits are the same on every machine.

    @property
    def verdict(self) -> str:
        """What a claim earns by holding under it."""
        return "consistent" if self.assumed else "corrected" if self.errata else "replicated"


class Experiment(NamedTuple):
    name: str
    readings: tuple[Reading, ...]  # The most natural first.


class Control(NamedTuple):
    """A change to the experiment under which a claim's rule must fail."""

    change: str
    measure: Measure


class Claim(NamedTuple):
    id: str
    where: str
    statement: str
    quantity: str
    rule: Near | Between
    experiment: Experiment
    control: Control


class Paper(Protocol):
    """A paper's package."""

    __name__: str
    SEEDS: int
    CLAIMS: list[Claim]

    def measure(self, seed: int) -> dict[str, float]: ...


def _key(claim: Claim, reading: Reading) -> str:
    return f"{claim.id}: {reading.setting}"


def measure_all(claims: Sequence[Claim], seed: int) -> dict[str, float]:
    """Every claim's value under every reading of its experiment."""
    found: dict[str, float] = {}
    for experiment in dict.fromkeys(claim.experiment for claim in claims):
        for reading in experiment.readings:
            values = reading.measure(seed)
            own = (claim for claim in claims if claim.experiment == experiment)
            found |= {_key(claim, reading): float(values[claim.id]) for claim in own}
    return found


def _tried(claim: Claim, reading: Reading, runs: Sequence[Mapping[str, float]]) -> Record:
    values = np.array([run[_key(claim, reading)] for run in runs])
    holds, count = claim.rule.judge(values)
    figures = (v if math.isfinite(v) else None for v in interval(values))
    return {
        "setting": reading.setting, **dict(zip(("measured", "low", "high"), figures)),
        "holds_in": count, "verdict": reading.verdict if holds else "not_replicated",
        "errata": [erratum.where for erratum in reading.errata], "portable": reading.portable,
    }  # fmt: skip


def _deciding(tried: Sequence[Sequence[Record]]) -> int:
    """The reading that decides an experiment, given the readings of each of its claims.

    A later one replaces an earlier one only if it gains a claim and loses none.
    """
    held = [
        {i for i, record in enumerate(reading) if record["verdict"] != "not_replicated"}
        for reading in zip(*tried)
    ]
    best = 0
    for index, claims in enumerate(held):
        if claims > held[best]:
            best = index
    return best


def evaluate(paper: Paper, seeds: Iterable[int] | None = None) -> list[Record]:
    """The objects of claims.json for one paper's package."""
    runs = [paper.measure(seed) for seed in (range(paper.SEEDS) if seeds is None else seeds)]
    tried = {c.id: [_tried(c, r, runs) for r in c.experiment.readings] for c in paper.CLAIMS}
    results = []
    for claim in paper.CLAIMS:
        index = _deciding([tried[c.id] for c in paper.CLAIMS if c.experiment == claim.experiment])
        deciding = tried[claim.id][index]
        missed = deciding["verdict"] == "not_replicated" and deciding["measured"] is not None
        results.append({
            "format": FORMAT, "paper": paper.__name__.rpartition(".")[2], "id": claim.id,
            "where": claim.where, "statement": claim.statement, "quantity": claim.quantity,
            "printed": claim.rule.value if isinstance(claim.rule, Near) else str(claim.rule),
            "seeds": len(runs), **deciding, "readings": tried[claim.id],
            "experiment": claim.experiment.name, "control": claim.control.change,
            "remark": claim.rule.remark(deciding["measured"]) if missed else "",
        })  # fmt: skip
    return results


def badge(verdict: str) -> Markup:
    words = verdict.replace("_", " ")
    return Markup(words, f'<span class="verdict {verdict}">{words}</span>')


def _small(*lines: str) -> str:
    return "".join(f"<small>{escape(line)}</small>" for line in lines if line)


def _measured(reading: Record, seeds: int, lead: str = "") -> Markup:
    median, low, high = (
        math.inf if reading[key] is None else reading[key] for key in ("measured", "low", "high")
    )
    figures, count = with_range(median, low, high), reading["holds_in"]
    if not reading.get("portable", True):
        figures = Markup("digits vary by machine", _small("digits vary by machine"))
    share = "" if count is None else f", holds in {count}/{seeds}"
    setting, errata = reading["setting"], "; ".join(reading.get("errata", ()))
    if lead:
        outcome = "fails" if reading["verdict"] == "not_replicated" else "holds"
        text = f"{lead} ({setting}): {figures}{share or ', ' + outcome}"
        return Markup(text, _small(text))
    remark, small = (
        reading.get("remark", ""),
        _small(setting + share, errata and f"Errata: {errata}"),
    )
    return Markup(
        f"{figures}{share}{'. ' + remark if remark else ''}",
        figures.html + small + (f"<em>{escape(remark)}</em>" if remark else ""),
    )


def claims_table(results: Sequence[Record]) -> Table:
    """The deciding reading comes first in each row. The others follow in small print."""
    rows = []
    for claim in results:
        anchor, printed = f"{claim['paper']}-{claim['id']}", number(claim["printed"])
        control = f"Control: {claim['control']}" if "control" in claim else ""
        statement = f'<span id="{anchor}">{escape(claim["statement"])}</span>'
        deciding = _measured(claim, claim["seeds"])
        others = "".join(
            _measured(reading, claim["seeds"], "Also tried").html
            for reading in claim["readings"]
            if reading["setting"] != claim["setting"]
        )
        rows.append([
            Markup(anchor, f"{statement} {_small(claim['where'])}"),
            Markup(printed, f"{escape(printed)} {_small(claim['quantity'], control)}"),
            Markup(deciding, deciding.html + others),
            badge(claim["verdict"]),
        ])  # fmt: skip
    return Table(["Claim", "Printed or implied", "Measured", "Verdict"], rows)


def tally(results: Sequence[Record]) -> str:
    counts = ((sum(claim["verdict"] == v for claim in results), v) for v in VERDICTS)
    parts = [f"{count} {verdict.replace('_', ' ')}" for count, verdict in counts if count]
    return f"{len(results)} claims: {', '.join(parts)}"


def publish(results: Sequence[Record]) -> Table:
    """In a chapter: offer the tally to its prose and the verdicts to the front page."""
    from IPython.display import Pretty

    verdicts = [{key: c[key] for key in ("paper", "id", "statement", "verdict")} for c in results]
    glue("verdicts", Pretty(json.dumps(verdicts)))
    glue("tally", tally(results))
    return claims_table(results)
