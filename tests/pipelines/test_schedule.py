import builtins
import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import tomli_w
import xarray as xr

import agriscale
from agriscale.cli import main
from agriscale.pipelines.reprice import kind
from tests import inputs
from tests.pipelines import QUICK


@pytest.fixture
def command(tmp_path, monkeypatch, client):
    """Runs the command line on job.toml, a small book of scenarios."""
    monkeypatch.chdir(tmp_path)
    Path("job.toml").write_text(
        tomli_w.dumps(
            {"scenarios": {"path": "scenarios.csv"}, "bootstrap": {"replicates": 0}} | QUICK
        )
    )
    inputs.scenario_job(tmp_path, *inputs.book())
    return lambda name, *options: main(
        [name, "job.toml", "--scheduler", client.scheduler.address, *options]
    )


def latest():
    return json.loads(Path("runs/latest.json").read_text())["run"]


def dated():
    return sorted(path.name for path in Path("runs").iterdir() if path.is_dir())


def test_scheduled_runs_are_dated_skipped_and_guarded(command, tmp_path, capsys):
    schedule = ("schedule", "--out", "runs", "--max-move", "0.1")
    assert command(*schedule) == 0
    (first,) = dated()
    assert latest() == first

    Path("scenarios.csv").write_bytes(Path("scenarios.csv").read_bytes())  # downloaded again
    assert command(*schedule) == 0
    assert "Nothing to do" in capsys.readouterr().out
    assert dated() == [first]

    loss, index, exposure = inputs.book()
    inputs.scenario_job(tmp_path, loss, index, 1.02 * exposure)
    assert command(*schedule) == 0
    assert "moved by 2.00%" in capsys.readouterr().out
    assert dated() == [first, second := latest()]

    inputs.scenario_job(tmp_path, 0.5 * loss, index, 1.02 * exposure)
    for _ in range(2):  # a held-back run must not pass for "nothing to do"
        assert command(*schedule) == 1
        assert "--accept" in capsys.readouterr().err
        assert (latest(), len(dated())) == (second, 3)
    assert command(*schedule, "--accept") == 0
    assert dated() == [first, second, latest()]
    assert main(["compare", f"runs/{first}", "runs", "--out", "moves.csv"]) == 0


def test_rises_and_falls_do_not_cancel_in_the_guard(command, tmp_path):
    loss, index, _ = inputs.book(2)
    inputs.scenario_job(tmp_path, loss * [[1], [0.3]], index)
    schedule = ("schedule", "--out", "runs", "--set", "contract.pooling=0", "--max-move", "0.3")
    assert command(*schedule) == 0
    inputs.scenario_job(tmp_path, (loss * [[1], [0.3]])[::-1], index[::-1])
    assert command(*schedule) == 1


def test_only_the_new_season_of_a_grown_grid_is_read(
    command, tmp_path, client, capsys, monkeypatch
):
    rain = np.random.default_rng(0).gamma(8, 10, (12 * 31, 2, 2))
    grid = inputs.grid(rain, [40.5, 41.5], [0.5, 1.5], start="1990-01-01", freq="MS")
    grid.isel(time=slice(360)).to_zarr(
        "rain.zarr", zarr_format=2, encoding={"precip": {"chunks": (12, 2, 2)}}
    )
    inputs.long_table(1990, **{"yield": 50 + rain[None, 6:360:12, 0, 0]}).to_csv(
        "yields.csv", index=False
    )
    inputs.write_regions(tmp_path / "regions.geojson", **{"01001": shapely.box(0, 40, 1, 41)})
    job = QUICK | {
        "yields": {"path": "yields.csv"},
        "weather": [{"path": "rain.zarr"}],
        "regions": {"path": "regions.geojson"},
        "season": {"months": [7]},
        "bootstrap": {"replicates": 0},
    }
    Path("job.toml").write_text(tomli_w.dumps(job))
    assert command("schedule", "--out", "runs") == 0
    grid.isel(time=slice(360, None)).to_zarr("rain.zarr", append_dim="time")
    capsys.readouterr()
    opened = []
    with monkeypatch.context() as patch:
        for module in (builtins, io):
            patch.setattr(
                module,
                "open",
                lambda f, *a, real=io.open, **k: opened.append(str(f)) or real(f, *a, **k),
            )
        assert command("schedule", "--out", "runs", "--log", "json") == 0
    assert set(re.findall(r"rain.zarr/precip/(\d+)", " ".join(opened))) == {"30"}
    events = [json.loads(line) for line in capsys.readouterr().err.splitlines()]
    assert (events[0]["event"], events[-1]["event"]) == ("start", "done")
    whole = agriscale.run("job.toml", client=client).dataset
    xr.testing.assert_equal(xr.open_zarr(f"runs/{latest()}/results.zarr"), whole)


def test_compare_splits_each_move_into_its_causes(command, tmp_path, capsys):
    def moves(*overrides):
        options = [part for override in overrides for part in ("--set", override)]
        assert command("run", "--out", "new", "--set", "contract.max_premium=inf", *options) == 0
        capsys.readouterr()
        assert main(["compare", "old", "new", "--out", "moves.csv"]) == 0
        return pd.read_csv("moves.csv", dtype={"region": str})

    assert command("run", "--out", "old", "--set", "contract.max_premium=inf") == 0
    old = pd.read_csv("old/contracts.csv")
    table = moves("portfolio.cost_of_capital=0.15")
    assert list(table)[:4] == ["region", "premium_old", "premium_new", "change"]
    np.testing.assert_allclose(
        table["from_capital_charge"], 0.05 * old["capital"] / old["exposure"]
    )
    assert not table[["from_expected_payout", "from_loading"]].any(axis=None)
    assert "portfolio.cost_of_capital: 0.1 to 0.15" in capsys.readouterr().out

    inputs.scenario_job(tmp_path, *(table[:7] for table in inputs.book()))
    table, new = moves("contract.loading=1.5"), pd.read_csv("new/contracts.csv")
    payouts = (old["expected_payout"] + new["expected_payout"]) / 2
    np.testing.assert_allclose(table["from_loading"], 0.3 * payouts)
    np.testing.assert_allclose(
        table.filter(like="from_").sum(axis=1, skipna=False), table["change"]
    )
    np.testing.assert_allclose(table["change"], new["premium"] - old["premium"])
    assert table["status_new"].iloc[-1] == "absent"


def test_a_study_has_a_row_for_each_variant_on_one_panel(command, client, monkeypatch):
    job = agriscale.load_job("job.toml", ["bootstrap.replicates=20"])
    study = ["study.contract.tail=[0.1, 0.2]", "study.scenarios.min_years=[10, 50]"]
    reads, read = [], kind.read_inputs
    monkeypatch.setattr(kind, "read_inputs", lambda *given: reads.append(1) or read(*given))
    agriscale.run(agriscale.load_job(job, study), "out", client)
    table = pd.read_csv("out/study.csv").set_index(["contract.tail", "scenarios.min_years"])
    assert (len(table), len(reads)) == (4, 1)
    alone = agriscale.run(agriscale.load_job(job, ["contract.tail=0.2"]), client=client).summary
    for name in ("premium", "capital_high", "capital_high_error"):
        assert table.loc[(0.2, 10), f"portfolio_{name}"] == pytest.approx(alone["portfolio"][name])
    assert "No region can be priced" in table.loc[(0.1, 50), "status"]
    assert agriscale.load_job("out/job.toml").study["contract.tail"] == [0.1, 0.2]


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"contract.tail": [0.1, 2]}, r"\[study\] with contract.tail = 2"),
        ({"contract.tial": [0.1]}, "Did you mean 'tail'"),
        ({"contract.tail": 0.1}, "needs a list"),
        ({"scenarios.path": ["a", "b"]}, "cannot vary scenarios.path"),
    ],
)
def test_a_mistake_in_a_study_is_found_before_any_work(study, words):
    with pytest.raises(agriscale.InputError, match=words):
        agriscale.load_job({"scenarios": {"path": "s.csv"}, "study": study})


def test_a_stored_run_that_names_the_pickle_codec_is_not_read(command, capsys):
    assert command("run", "--out", "old") == 0
    path = Path("old/results.zarr/.zmetadata")
    metadata = json.loads(path.read_text())
    metadata["metadata"]["region/.zarray"]["filters"].append({"id": "pickle", "protocol": 4})
    path.write_text(json.dumps(metadata))
    assert main(["compare", "old", "old", "--out", "moves.csv"]) == 2
    assert "pickles" in capsys.readouterr().err
