import functools
import importlib
import json
import pickle
import shutil
import types
from pathlib import Path

import numpy as np
import pytest

from kcompanion import cli
from kcompanion.papers import PAPERS, claims, display, errata, park, tables

PACKAGES = {p: importlib.import_module(f"kcompanion.papers.{p}") for p in PAPERS}
ERRATA = {f"{p} {e.where}": e for p, package in PACKAGES.items() for e in package.ERRATA}
CLAIMS = {f"{p}-{c.id}": c for p, package in PACKAGES.items() for c in package.CLAIMS}
MISPRINT = errata.Erratum("(1)", "", "", "", "", lambda form: form != "corrected", "")


@pytest.mark.parametrize("name", ERRATA)
def test_only_the_corrected_form_passes(name):
    assert min(ERRATA[name].verify()) > 0


@pytest.mark.parametrize(
    "check",
    [lambda form: 0, lambda form: 1, lambda form: form == "printed", lambda form: np.nan],
    ids=["passes all", "fails all", "passes any correction", "measures nothing"],
)
def test_an_erratum_must_tell_the_three_apart(check):
    with pytest.raises(AssertionError):
        MISPRINT._replace(check=check).verify()


@functools.cache
def runs_under(control):
    return [control.measure(seed) for seed in range(8)]


@pytest.mark.parametrize("name", CLAIMS)
def test_a_claim_fails_under_its_control(name):
    claim = CLAIMS[name]
    values = np.array([run[claim.id] for run in runs_under(claim.control)], float)
    assert not np.isnan(values).any()  # It must fail by its rule, not for want of a measurement.
    assert not claim.rule.judge(values)[0]


@pytest.mark.parametrize("paper", PAPERS)
def test_a_reading_mends_only_what_the_errata_table_checks(paper):
    package = PACKAGES[paper]
    for claim in package.CLAIMS:
        for reading in claim.experiment.readings:
            assert set(reading.errata) <= set(package.ERRATA)
            assert reading.errata or reading.verdict != "corrected"


@pytest.mark.parametrize("paper", PAPERS)
def test_claims_experiments_and_readings_have_names_of_their_own(paper):
    own = PACKAGES[paper].CLAIMS
    experiments = {claim.experiment for claim in own}
    assert len({claim.id for claim in own}) == len(own)
    assert len({experiment.name for experiment in experiments}) == len(experiments)
    for experiment in experiments:
        assert len({r.setting for r in experiment.readings}) == len(experiment.readings)


@pytest.mark.parametrize("paper", PAPERS)
def test_every_sentence_of_the_tables_takes_its_number_from_a_measurement(paper):
    package = PACKAGES[paper]
    for sentence in [c.found for c in package.CLAIMS] + [e.effect for e in package.ERRATA]:
        assert sentence.count("{}") == 1 and sentence.endswith("."), sentence


def test_a_measurement_depends_on_the_seed_alone():
    first = pickle.loads(pickle.dumps(park.measure(1)))
    assert park.measure(2) != first == park.measure(1)


def test_parks_noise_is_the_fit_to_the_table():
    assert park.experiment.fit_noise() == pytest.approx(park.experiment.FITTED, rel=0.01)


def judged(*rules, **second):
    """Claims on one experiment, which measures the seed as printed, and 100 under ``second``."""
    ids = [str(i) for i in range(len(rules))]
    readings = (
        claims.Reading(lambda seed: dict.fromkeys(ids, seed)),
        claims.Reading(lambda seed: dict.fromkeys(ids, 100), "other", **second),
    )
    experiment, control = claims.Experiment("", readings), claims.Control("<i>", None)
    own = [
        claims.Claim(i, "", "<b>", "", r, experiment, control, "<u>{}") for i, r in zip(ids, rules)
    ]
    measure = functools.partial(claims.measure_all, own)
    return claims.evaluate(
        types.SimpleNamespace(__name__="x", SEEDS=20, CLAIMS=own, measure=measure)
    )


@pytest.mark.parametrize(
    ("rule", "verdict", "measured"),
    [
        (claims.Near(9), "replicated", 9.5),
        (claims.Near(104), "corrected", 100),
        (claims.Near(106), "not_replicated", 9.5),
        (claims.Between(below=15), "replicated", 9.5),
        (claims.Between(below=14), "not_replicated", 9.5),
        (claims.Between(above=5), "corrected", 100),
    ],
)
def test_verdicts_follow_from_the_measurements(rule, verdict, measured):
    (result,) = judged(rule, errata=(MISPRINT,))
    assert (result["verdict"], result["measured"], result["seeds"]) == (verdict, measured, 20)
    assert result["errata"] == ["(1)"] * (verdict == "corrected")
    html = tables.claims_table([result])._repr_html_()
    assert not any(tag in html for tag in ("<b>", "<i>", "<u>"))
    assert result["found"].startswith(f"<u>{measured}")


def test_a_guess_is_consistent_at_best():
    (result,) = judged(claims.Near(100), errata=(MISPRINT,), assumed=True)
    assert result["verdict"] == "consistent"


@pytest.mark.parametrize(
    ("rules", "setting", "verdicts"),
    [
        ([claims.Near(9), claims.Near(100)], "as printed", ["replicated", "not_replicated"]),
        (
            [claims.Near(9), claims.Near(100), claims.Near(101)],
            "as printed",
            ["replicated", "not_replicated", "not_replicated"],
        ),
        ([claims.Between(above=1), claims.Near(100)], "other", ["consistent", "consistent"]),
    ],
)
def test_one_reading_decides_all_the_claims_of_an_experiment(rules, setting, verdicts):
    results = judged(*rules, assumed=True)
    assert [(c["setting"], c["verdict"]) for c in results] == [(setting, v) for v in verdicts]


def test_a_claim_that_failed_our_first_reading_is_marked_as_searched():
    results = judged(claims.Between(above=1), claims.Near(100), claims.Near(1000), assumed=True)
    kinds = [tables.kind(claim) for claim in results]
    assert kinds == ["consistent", "searched", "not_replicated"]
    assert tables.tally(kinds) == "3 claims: 2 consistent (1 after a search), 1 not replicated"
    assert tables.claims_table(results)._repr_html_().count("consistent after a search") == 1
    (mended,) = judged(claims.Near(100), errata=(MISPRINT,))
    assert tables.kind(mended) == "corrected"


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (claims.Near(200, smaller_is_better=True), "Ours is better than the printed number."),
        (claims.Near(200), ""),
        (claims.Near(-5, smaller_is_better=True), ""),
        (claims.Between(below=9), "The miss is slight."),
        (claims.Between(below=5), ""),
        (claims.Between(below=12), "The median passes, but too few seeds do."),
        (claims.Near(10, smaller_is_better=True), ""),  # It holds.
    ],
)
def test_the_table_says_what_kind_of_miss_it_is(rule, words):
    results = judged(rule)
    assert results[0]["remark"] == words and words in tables.claims_table(results)._repr_html_()


def test_digits_that_vary_by_machine_are_stored_but_not_shown():
    (result,) = judged(claims.Between(above=50), portable=False)
    assert result["measured"] == 100 and "100" not in tables.claims_table([result])._repr_html_()


def test_a_stored_file_without_the_optional_keys_opens_whole(tmp_path):
    source = Path(__file__).with_name("claims_without_controls.json")
    shutil.copy(source, tmp_path / "claims.json")
    assert cli.main(["reproduce", "park", "--seeds", "1", "--out", str(tmp_path)]) == 0
    old, new = (json.loads(path.read_text()) for path in (source, tmp_path / "claims.json"))
    assert new[: len(old)] == old and set(old[0]) <= set(new[-1])
    assert set(old[0]["readings"][0]) <= set(new[-1]["readings"][0])
    assert "crassidis-settling" in tables.claims_table(new)._repr_html_()


def test_a_run_that_diverged_or_was_not_measured_counts_against_a_claim():
    assert claims.Between(below=1).judge(np.array([0.5, np.inf, np.nan])) == (False, 1)
    assert display.spread([1.0] * 18 + [np.inf] * 2) == "1 [1, ∞]"


def test_reproduce_writes_every_figure_and_keeps_other_claims(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["reproduce", "--seeds", "1", "--out", "out"]) == 0
    assert cli.main(["reproduce", "park", "--seeds", "2", "--out", "out"]) == 0
    assert "pan-best-horizon" in capsys.readouterr().out
    stored = json.loads((tmp_path / "out" / "claims.json").read_text())
    assert {(c["paper"], c["seeds"]) for c in stored} == {
        (p, 2 if p == "park" else 1) for p in PAPERS
    }
    keys = {
        "paper",
        "id",
        "where",
        "statement",
        "printed",
        "measured",
        "low",
        "high",
        "seeds",
        "verdict",
    }
    assert all(keys <= set(claim) and claim["verdict"] in claims.VERDICTS for claim in stored)
    counts = {p: len(list(tmp_path.glob(f"out/{p}/fig?.png"))) for p in PAPERS}
    assert counts == {"pan": 6, "park": 2, "crassidis": 4, "surana": 1, "ye": 4}


def test_reproduce_gives_the_same_files_with_any_number_of_jobs(tmp_path):
    written = []
    for jobs in "12":
        out = tmp_path / jobs
        arguments = ["park", "crassidis", "--seeds", "3", "--jobs", jobs, "--out", str(out)]
        assert cli.main(["reproduce", *arguments]) == 0
        written.append({p.relative_to(out): p.read_bytes() for p in out.rglob("*.*")})
    assert len(written[0]) == 7 and written[0] == written[1]


def test_reproduce_overwrites_no_strangers_file(tmp_path, capsys):
    (tmp_path / "claims.json").write_text("my notes")
    assert cli.main(["reproduce", "park", "--out", str(tmp_path)]) == 2
    assert "not a claims file" in capsys.readouterr().err
    assert (tmp_path / "claims.json").read_text() == "my notes"


@pytest.mark.parametrize("arguments", [["kalman"], ["pan", "--seeds", "0"]])
def test_reproduce_refuses_bad_arguments(tmp_path, arguments):
    with pytest.raises(SystemExit, match="2"):
        cli.main(["reproduce", *arguments, "--out", str(tmp_path)])
