import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

import agriscale
from agriscale.contracts import reference, solve
from agriscale.engine.cluster import Engine
from agriscale.engine.draws import batches, draw_years
from agriscale.errors import RunError
from agriscale.portfolio.intervals import interval_with_errors
from agriscale.risk import cvar
from tests import inputs
from tests.pipelines import QUICK


@pytest.mark.parametrize(("replicates", "regions"), [(0, 5), (1, 1), (1000, 3100), (10**5, 10**5)])
def test_batches_cover_each_replicate_once_in_a_small_graph(replicates, regions):
    tasks = batches(replicates, regions)
    assert [replicate for task in tasks for replicate in task] == list(range(replicates))
    assert len(tasks) <= 2000


def test_available_years_are_drawn_evenly_and_with_replacement():
    available = np.arange(12) % 6 > 0
    draws = np.array([draw_years(3, replicate, available) for replicate in range(3000)])
    assert (draws.sum(axis=1) == 10).all()
    np.testing.assert_allclose(draws.mean(axis=0), available, atol=0.06)
    np.testing.assert_allclose(draws.var(axis=0), 0.9 * available, atol=0.1)


@pytest.mark.parametrize("processes", [True, False])
def test_a_local_cluster_listens_on_loopback_with_one_thread_for_each_pool(processes):
    def pool_sizes():
        import numpy  # noqa: F401

        return [pool["num_threads"] for pool in threadpool_info()]

    with Engine(workers=1, processes=processes) as engine:
        assert set(engine.submit(pool_sizes).result()) == {1}
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


def test_runs_of_years_keep_neighbours_together_and_all_years_as_likely():
    draws = np.array([draw_years(0, replicate, np.ones(20, bool), 4) for replicate in range(4000)])
    np.testing.assert_allclose(draws.mean(axis=0), 1, atol=0.06)
    # Five runs: two years `lag` apart share a run from 4 - lag of the 20 starts.
    expected = [5 * (max(4 - lag, 0) / 20 - 0.2**2) for lag in range(6)]
    np.testing.assert_allclose(np.cov(draws.T)[9, 9:15], expected, atol=0.05)


def test_intervals_are_exact_and_their_errors_are_the_spread_over_seeds():
    assert interval_with_errors(np.arange(12.0)[:, None], 1e-9)[:2] == pytest.approx(5.5)
    figures = interval_with_errors(np.random.default_rng(0).gamma(3, size=(400, 600)), 0.9)
    np.testing.assert_allclose(figures[2:].mean(axis=1), figures[:2].std(axis=1), rtol=0.12)
    assert np.isnan(interval_with_errors(np.arange(10.0)[:, None], 0.9)[2:]).all()


def test_single_precision_input_is_added_up_in_double():
    weights = np.r_[2**24, np.ones(1000)].astype("f4")  # a float32 sum would stall at 2**24
    losses = np.r_[0, np.ones(1000)].astype("f4")
    assert cvar(losses, 1.0, weights) == pytest.approx(1000 / (2**24 + 1000), rel=1e-12)


def test_cvxpy_gives_the_serial_answers_on_many_threads():
    loss, index, _ = inputs.book(30, 15)
    with ThreadPoolExecutor(8) as pool:
        solved = list(pool.map(partial(solve, solver="cvxpy"), loss, index))
    expected = solve(loss, index).objective
    np.testing.assert_allclose([each.objective for each in solved], expected, atol=1e-7)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_stalled_reference_solve_is_neither_priced_nor_infeasible(monkeypatch):
    monkeypatch.setitem(reference._HIGHS_OPTIONS, "simplex_iteration_limit", 1)
    with pytest.raises(RunError, match="stopped"):
        solve(*inputs.book(1)[:2], solver="cvxpy")


def test_processes_may_race_to_fill_the_cache_of_compiled_code(tmp_path):
    (tmp_path / "racing.py").write_text(
        "from agriscale.compiled import compiled\n@compiled\ndef twice(x):\n    return 2 * x\n"
        "print(twice(2))"
    )
    for count in (6, 1):
        command = [sys.executable, tmp_path / "racing.py"]
        racers = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(count)]
        assert [racer.communicate()[0].strip() for racer in racers] == [b"4"] * count
    assert list(tmp_path.rglob("*.nbc"))


def test_a_book_is_sent_once_and_its_replicates_in_batches(tmp_path, client, monkeypatch):
    sizes, submit = [], client.submit
    monkeypatch.setattr(
        client,
        "submit",
        lambda *given, **keys: sizes.append(len(pickle.dumps(given))) or submit(*given, **keys),
    )
    job = inputs.scenario_job(tmp_path, *inputs.book(200), **QUICK, bootstrap={"replicates": 100})
    agriscale.run(job | {"contract": {"method": "lp", "frontier": []}}, client=client)
    assert len(sizes) < 30
    assert max(sizes) < 200 * 40  # an eighth of one table


def test_compiled_code_runs_where_no_cache_can_be_written():
    program = (
        "from numba.core import caching\n"
        "caching.CacheImpl._locator_classes = []\n"
        "from agriscale.compiled import compiled\n"
        "print(compiled(lambda x: x + 1)(2))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert done.stdout.strip() == b"3", done.stderr
