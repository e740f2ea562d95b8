import numpy as np

from agriscale.data.blocks import Blocks
from agriscale.data.storage import Place
from agriscale.engine.cluster import Engine
from agriscale.farm import Crop
from agriscale.pipelines.farm_plan.solving import as_solution, solve_safest
from agriscale.pipelines.resumable import map_kept
from agriscale.pipelines.work import Work


def test_kept_solves_are_not_repeated(tmp_path, client):
    def solve(steady_yield):
        crops = [Crop(4, 0, 8, 1, np.array([[14, steady_yield], [2, steady_yield]]), np.ones(2))]
        found = map_kept(
            engine, work, "Safest", solve_safest, "ab", dict.fromkeys("ab", crops), 0.5, 9
        )
        return [(each.cvar, each.plan.areas[0].tolist()) for each in map(as_solution, found)]

    work = Work(Blocks(Place.at(tmp_path, {})))
    with Engine(client) as engine:
        assert solve(6) == [(-24, [0, 4])] * 2
        work.blocks.discard("safest-1")
        assert solve(7) == [(-24, [0, 4]), (-28, [0, 4])]
