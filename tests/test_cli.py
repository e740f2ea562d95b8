import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w
import xarray as xr

import agriscale
from agriscale.cli import main
from agriscale.data import stores
from agriscale.engine import connection
from agriscale.pipelines import jobs
from tests import inputs
from tests.pipelines.check_run import check_against_definitions


@pytest.fixture
def scheduler(client):
    return ["--scheduler", client.scheduler.address]


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = inputs.farm_job(Path(), *inputs.farm_tables())
    Path("job.toml").write_text(tomli_w.dumps(settings))
    return settings


def contents(folder, hidden=None):
    return {
        path: path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file() and hidden not in path.parts
    }


def test_the_demo_runs_on_worker_processes_and_says_that_it_is_synthetic(tmp_path):
    command = [sys.executable, "-m", "agriscale", "demo", "--workers", "2"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("SYNTHETIC")
    assert "bootstrap    100%" in done.stderr
    assert all("tasks" in line for line in done.stderr.splitlines() if line)
    assert "SYNTHETIC" in (tmp_path / "demo" / "report.html").read_text()
    assert json.loads((tmp_path / "demo" / "summary.json").read_text())["synthetic"]
    check_against_definitions(tmp_path / "demo")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "agriscale", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "ingest" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "dask", "pydantic"))


def test_init_writes_a_job_and_never_overwrites_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    assert agriscale.load_job("job.toml").kind == "reprice"
    assert main(["init"]) == 2
    assert "exists already" in capsys.readouterr().err


def test_check_explains_and_writes_nothing(job, capsys):
    before = contents(".")
    assert main(["check", "job.toml", "--set", "contract.tail=0.01"]) == 0
    out = capsys.readouterr().out
    assert "6 of 6 regions can be priced" in out
    assert "less than one year" in out
    assert contents(".") == before


@pytest.mark.parametrize(("dropped", "variable"), [("weather", "yield"), ("yields", "tavg_c_08")])
def test_ingest_takes_yields_or_weather_alone(job, dropped, variable, capsys):
    Path("job.toml").write_text(tomli_w.dumps({k: v for k, v in job.items() if k != dropped}))
    assert main(["ingest", "job.toml", "--out", "out"]) == 0
    assert [path.name for path in Path("out").iterdir()] == ["panel.zarr"]
    assert xr.open_zarr("out/panel.zarr")[variable].shape == (6, 40)
    assert main(["run", "job.toml", "--out", "out"]) == 2
    assert dropped in capsys.readouterr().err


def test_bad_input_exits_2_with_one_message_and_leaves_earlier_results_whole(
    job, scheduler, capsys
):
    run = ["run", "job.toml", "--out", "out", *scheduler]
    assert main(run) == 0
    earlier = contents("out")
    yields, weather = Path("yields.csv").read_text(), Path("weather.csv").read_text()
    Path("twice.csv").write_text(yields + "01001,1981,1,1\n")
    Path("elsewhere.csv").write_text(weather.replace("\n010", "\n990"))
    for override, words in {
        "yields.path=nowhere.csv": "nowhere.csv does not exist",
        "yields.value=bushels": "no column 'bushels'",
        "regions.id=fips": "regions.path is missing",
        "contract.taill=0.1": "unknown key contract.taill",
        "contract.tail=1": "between 0 and 1",
        "yields.path=twice.csv": "duplicate records for region 01001 in 1981",
        "weather.path=elsewhere.csv": "no region in common",
        "yields.min_years=50": "No region can be priced",
    }.items():
        capsys.readouterr()
        assert main([*run, "--set", override]) == 2
        out, error = capsys.readouterr()
        assert (out, error.count("\n")) == ("", 1)
        assert words in error
        assert contents("out") == earlier


def test_a_failed_write_leaves_earlier_results_whole(job, scheduler, monkeypatch, capsys):
    run = ["run", "job.toml", "--out", "out", *scheduler]
    assert main(run) == 0
    Path("out/notes.txt").write_text("mine")
    assert main([*run, "--set", "contract.tail=0.2"]) == 0
    earlier = contents("out")
    assert earlier[Path("out/notes.txt")] == b"mine"
    assert b"tail = 0.2" in earlier[Path("out/job.toml")]

    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(stores, "write_json", full_disk)
    assert main(run) == 1
    assert "No space left" in capsys.readouterr().err
    assert contents("out", hidden=".agriscale") == earlier


def test_results_never_overwrite_a_users_file(job, capsys):
    assert main(["run", "job.toml", "--out", "."]) == 2
    assert "holds job.toml" in capsys.readouterr().err


def test_an_absent_scheduler_exits_1(job, monkeypatch, capsys):
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert main(["run", "job.toml", "--out", "out", "--scheduler", address]) == 1
    assert "Cannot connect to a Dask scheduler" in capsys.readouterr().err


@pytest.mark.parametrize("log", ["text", "json"])
def test_an_unexpected_failure_exits_1_and_quotes_no_credentials(job, log, monkeypatch, capsys):
    def fail(*_):
        raise ZeroDivisionError("at 'https://me:{0}@127.0.0.1/a.csv?sig={0}'".format("hush" * 2))

    monkeypatch.setattr(jobs, "check", fail)
    assert main(["check", "job.toml", "--log", log]) == 1
    error = capsys.readouterr().err
    assert "https://127.0.0.1/a.csv" in error
    assert "hushhush" not in error
