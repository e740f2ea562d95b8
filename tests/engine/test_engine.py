import subprocess
import sys

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

from agriscale.engine.cluster import Engine
from agriscale.engine.draws import batches, draw_years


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


def test_compiled_code_runs_where_no_cache_can_be_written():
    program = (
        "from numba.core import caching\n"
        "caching.CacheImpl._locator_classes = []\n"
        "from agriscale.compiled import compiled\n"
        "print(compiled(lambda x: x + 1)(2))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert done.stdout.strip() == b"3", done.stderr
