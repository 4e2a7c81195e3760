import json
import logging
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest import mock

import nbformat
import pandas as pd
import psutil
import pytest
from nbformat import v4

import kcompanion as kc
from kcompanion import cli
from kcompanion.sweeps import grid, worker
from kcompanion.sweeps.runner import started


def notebook(folder, body, parameters="n = 0\nword = ''"):
    cells = [
        v4.new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        v4.new_code_cell(body),
    ]
    nbformat.write(v4.new_notebook(cells=cells), folder / "my notebook.ipynb")
    return folder / "my notebook.ipynb"


def test_a_failure_is_recorded_and_only_it_is_retried(tmp_path, capsys):
    body = (
        "import os\nopen('calls', 'a').write(str(n))\n"
        "assert n != 1 or os.path.exists('mended'), 'no'\n"
        "results = {'square': n * n, 'threads': os.environ['MKL_NUM_THREADS'], 'status': word}"
    )
    command = [
        "sweep",
        str(notebook(tmp_path, body)),
        "-p",
        "n=0..2",
        "-p",
        "word==cmd('x')",
        "--out",
        str(tmp_path),
    ]
    assert cli.main(command) == 1
    assert "AssertionError: no" in capsys.readouterr().err
    table = pd.read_csv(tmp_path / "results.csv")
    assert table.status.tolist() == ["ok", "failed", "ok"]
    assert table.loc[2, ["square", "threads", "word", "result_status"]].tolist() == [
        4,
        1,
        *["'=cmd('x')"] * 2,
    ]
    assert all(
        nbformat.read(tmp_path / name, 4).cells[2].execution_count for name in table.notebook
    )
    (tmp_path / "mended").touch()
    assert cli.main(command) == 0
    assert sorted((tmp_path / "calls").read_text()) == ["0", "1", "1", "2"]


def test_a_changed_notebook_is_run_again(tmp_path):
    for factor in 2, 3:
        path = notebook(tmp_path, f"results = [{{'y': {factor} * n}}, {{'y': float('nan')}}]")
        table = kc.sweep(path, {"n": [5]}, tmp_path, progress=False)
        assert list(table) == ["n", "y", "status", "error", "notebook"]
        assert table.y.fillna(0).tolist() == [5 * factor, 0]
    assert len(list(tmp_path.glob("runs/*.json"))) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "m=1"], "does not declare 'm'; it declares n, word"),
        (["-p", "n=1", "-p", "n=2"], "given twice"),
        (["--timeout", "0"], "timeout must be positive"),
        (["-p", "n=0..999", "-p", "word=0..999"], "1,000,000 runs"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_runs(tmp_path, capsys, arguments, message):
    path = notebook(tmp_path, "results = {}")
    assert cli.main(["sweep", str(path), *arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_values_on_the_command_line():
    assert cli._axis('a=-1..1, 2.5,1e-3,true,007,"x,y"') == (
        "a",
        [-1, 0, 1, 2.5, 0.001, True, "007", "x,y"],
    )


# Run 0 is quick. Run 1 starts children and hangs, until there is a file "go".
HANGS = """\
import os, subprocess, sys, time
open('calls', 'a').write(str(n))
if n and not os.path.exists('go'):
    sleep = [sys.executable, '-c', 'import time; time.sleep(100)']
    pids = [os.getppid(), os.getpid(), subprocess.Popen(sleep, start_new_session=True).pid]
    if os.name == 'posix':
        pids.append(int(subprocess.check_output('sleep 100 >/dev/null & echo $!', shell=True)))
    open('partial', 'w').write(str(pids))
    os.rename('partial', 'pids')
    time.sleep(100)
results = {'y': n}
"""


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def assert_no_orphans(folder):
    def is_gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(lambda: all(map(is_gone, json.loads((folder / "pids").read_text()))))


def is_half_done(folder):
    return (folder / "pids").exists() and any(folder.glob("runs/*.json"))


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize(("how", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_an_interrupted_sweep_leaves_no_orphans_and_resumes(tmp_path, how, status):
    path = notebook(tmp_path, HANGS)
    command = ["sweep", path, "-p", "n=0,1", "--jobs", "2", "--out", tmp_path]
    with subprocess.Popen(
        [sys.executable, "-m", "kcompanion", *command],
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            until(lambda: is_half_done(tmp_path))
        finally:
            os.killpg(process.pid, getattr(signal, how))
    assert process.returncode == status
    assert_no_orphans(tmp_path)
    if how != "SIGKILL":
        assert pd.read_csv(tmp_path / "results.csv").y.tolist() == [0]
        return
    (tmp_path / "go").touch()
    assert kc.sweep(path, {"n": range(2)}, tmp_path, progress=False).y.tolist() == [0, 1]
    assert (tmp_path / "calls").read_text().count("0") == 1
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_run_that_hangs_is_killed_with_its_children(tmp_path, capsys, monkeypatch):
    # The run's clock jumps once it hangs, however long its kernel takes to start.
    clock = SimpleNamespace(monotonic=lambda: 1000 * (tmp_path / "pids").exists())
    monkeypatch.setattr(worker, "time", clock)
    command = ["sweep", str(notebook(tmp_path, HANGS)), "-p", "n=1", "--out", str(tmp_path)]
    assert cli.main([*command, "--timeout", "30"]) == 1
    assert "TimeoutError: the run was killed at its timeout of 30 s" in capsys.readouterr().err
    table = pd.read_csv(tmp_path / "results.csv")
    assert table.status.tolist() == ["failed"]
    assert nbformat.read(tmp_path / table.notebook[0], 4).cells
    assert_no_orphans(tmp_path)


@pytest.fixture
def cluster():
    import dask
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster
        # Or closing would try for 30 s to reach a scheduler that is closed already.
        with dask.config.set({"distributed.comm.timeouts.connect": 0.2}):
            cluster.close()


def on(cluster, path, values, **options):
    address = cluster.scheduler_address
    return kc.sweep(path, {"n": values}, path.parent, scheduler=address, progress=False, **options)


def test_a_cluster_gives_the_rows_of_a_serial_run(tmp_path, cluster):
    path = notebook(tmp_path, "results = {'y': 1 / n}")
    serial = kc.sweep(path, {"n": [0, 4]}, tmp_path / "serial", jobs=1, progress=False)
    pd.testing.assert_frame_equal(on(cluster, path, [0, 4]), serial)
    assert serial.status.tolist() == ["failed", "ok"]


def test_the_timeout_holds_on_a_cluster(tmp_path, cluster):
    table = on(cluster, notebook(tmp_path, HANGS), [1], timeout=0.2)
    assert table.error.tolist() == ["TimeoutError: the run was killed at its timeout of 0.2 s"]


def test_a_scheduler_without_workers_is_reported(tmp_path, cluster, capsys):
    cluster.scale(0)
    until(lambda: not cluster.scheduler.workers)
    with pytest.raises(ValueError, match="has no workers, and none came within 1.5 s"):
        on(cluster, notebook(tmp_path, HANGS), [0], timeout=1.5)
    assert capsys.readouterr().err.count("has no workers, so the sweep waits") == 1


@pytest.mark.parametrize("event", ["the scheduler closes", "SIGTERM"])
def test_a_sweep_cut_short_on_a_cluster_keeps_what_has_finished(tmp_path, cluster, event):
    def cut():
        until(lambda: is_half_done(tmp_path))
        if event == "SIGTERM":
            signal.raise_signal(signal.SIGTERM)
        else:
            cluster.sync(cluster.scheduler.close)

    expected = (SystemExit, "143") if event == "SIGTERM" else (ValueError, "scheduler .* is lost")
    with ThreadPoolExecutor() as thread, pytest.raises(expected[0], match=expected[1]):
        thread.submit(cut)
        on(cluster, notebook(tmp_path, HANGS), [0, 1])
    assert pd.read_csv(tmp_path / "results.csv").y.tolist() == [0]
    assert_no_orphans(tmp_path)


def test_a_worker_needs_none_of_our_files(tmp_path):
    text, _ = grid._load(notebook(tmp_path, "results = {'y': n}"), [])
    assert worker.execute(text, {"n": 3}, str(tmp_path / "absent"))[1:] == ([{"y": 3}], "")


def test_a_record_of_format_one_opens(tmp_path):
    path = notebook(tmp_path, "results = {'y': n}")
    record = {
        "format": 1,
        "code": "e7b4694da1b00326",
        "parameters": {"n": 1},
        "rows": [{"y": 41}],
        "error": "",
    }
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs" / "5b67379599637836.json").write_text(json.dumps(record))
    assert kc.sweep(path, {"n": 1}, tmp_path, progress=False).y.tolist() == [41]


def test_only_a_kernel_that_never_started_gets_a_second_try():
    silent = RuntimeError("Kernel didn't respond in 60 seconds")
    assert started(mock.Mock(side_effect=[silent, "done"])) == "done"
    for errors in [silent, silent], [RuntimeError("Kernel died")]:
        with pytest.raises(RuntimeError):
            started(mock.Mock(side_effect=[*errors, "done"]))
