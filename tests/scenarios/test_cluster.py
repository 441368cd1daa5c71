"""A real scheduler and worker processes, on loopback."""

import json
import os
import socket
import subprocess
import sys

import pytest
from examples import CHEYETTE, PROFIT_SHARING, PUT, full_model
from support import esg, write_toml
from worlds import credit_table, two_economies

import esg as api

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

KEYS = {"scenarios": 12_000, "years": 12, "moment_matching": True, "empirical_martingale": True}
RUN = {"model": full_model(), **KEYS}
BOOK = {"products": [PROFIT_SHARING, PUT]}


@pytest.fixture(scope="module")
def cluster():
    loopback = "127.0.0.1:0"
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": loopback},
        worker_dashboard_address=loopback,
    ) as running:
        yield running


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return api.generate(RUN, tmp_path_factory.mktemp("alone") / "set", threads=1)


def test_a_cluster_gives_the_values_of_one_machine(cluster, alone, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers are elsewhere
    address = cluster.scheduler_address
    assert api.generate(RUN, "set", cluster=address).manifest == alone.manifest
    for source in ({"run": RUN}, {"scenarios": "set"}):
        expected = api.value(BOOK, **source, threads=1).to_json()
        assert api.value(BOOK, **source, cluster=address).to_json() == expected


@pytest.mark.slow
def test_a_balanced_real_world_set_abroad_on_a_cluster(cluster, tmp_path):
    views = {"premiums": {"stocks": 0.04}, "credit": "historical"}
    model = two_economies() | {"credit": credit_table(), "real_world": views}
    run = {"model": model, "scenarios": 200, "years": 5, "pool": 32, "measure": "real-world"}
    there = api.generate(run, tmp_path / "there", cluster=cluster.scheduler_address)
    assert there.manifest == api.generate(run, tmp_path / "here", threads=1).manifest


@pytest.mark.slow
def test_a_batch_on_a_cluster(cluster, tmp_path):
    write_toml(tmp_path / "model.toml", full_model(nominal=CHEYETTE))
    write_toml(tmp_path / "run.toml", {"model": "model.toml", "scenarios": 2400, "years": 12})
    write_toml(tmp_path / "book.toml", BOOK)
    job = {"run": "run.toml", "book": "book.toml", "export": {"layout": "csv", "terms": [3]}}
    file = write_toml(tmp_path / "job.toml", job | {"stresses": [{"name": "up", "curve": 0.01}]})
    assert api.run_batch(file, out=tmp_path / "a", cluster=cluster.scheduler_address).passed
    assert api.run_batch(file, out=tmp_path / "b", threads=1).passed
    for name in ("comparison.csv", "up/scenarios-csv.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_a_worker_killed_mid_run_changes_nothing(cluster, alone, tmp_path):
    with distributed.Client(cluster, set_as_default=False) as client:
        victims = list(client.run(os.getpid).values())[:1]

    def kill(stage, done, _):
        if stage == "Writing scenarios" and done == 2:
            os.kill(victims.pop(), 9)

    written = api.generate(RUN, tmp_path / "set", cluster=cluster.scheduler_address, progress=kill)
    assert not victims
    assert written.manifest == alone.manifest
    assert written.to_pandas().equals(alone.to_pandas())


@pytest.mark.slow
def test_a_local_cluster_from_the_command_line(alone, tmp_path):
    command = ["generate", alone.folder, "--out", tmp_path / "set", "--cluster", "local", "--json"]
    words = [sys.executable, "-m", "esg", *command, "--threads", "2"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert json.loads(done.stdout)["scenarios"] == 12_000
    assert "Traceback" not in done.stderr
    assert api.open_set(tmp_path / "set").manifest == alone.manifest


def test_an_unreachable_scheduler(alone, tmp_path):
    with socket.socket() as closed:  # ours, and bound but not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        result = esg("generate", alone.folder, "--out", tmp_path / "set", "--cluster", address)
    assert result.exit_code == 2
    assert f"no Dask scheduler answers at {address}" in result.stderr
    assert not list(tmp_path.iterdir())
