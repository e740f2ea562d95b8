"""The joint design by rounds against one cvxpy problem, and at 100,000 zones. Synthetic books.

    python -m benchmarks.joint [total] [capped] [worst-zone] [scale] [--zones N]

Both forms solve the same convex problem. The rounds run on two Dask worker processes, and their
time includes sorting the book and sending its blocks. Clarabel's includes cvxpy's compilation.
"""

import argparse
import time

import numpy as np
import psutil

from agriscale.contracts.sample import sort_scenarios
from agriscale.contracts.terms import make_terms
from agriscale.engine.cluster import Engine
from agriscale.pipelines.reprice.joint import ClusterBlocks
from agriscale.portfolio.book import Book, JointRules, PricingRules
from agriscale.portfolio.joint.design import redesign_jointly
from agriscale.portfolio.joint.model import make_model
from agriscale.portfolio.joint.reference import solve_monolithic
from agriscale.portfolio.joint.rounds import solve_by_rounds
from agriscale.portfolio.joint.stand_in import charges_at, freeze
from agriscale.portfolio.joint.zones import Zones
from agriscale.portfolio.pricing import Pricer
from benchmarks.common import Targets, best_seconds, synthetic_book

ZONES, YEARS, WORKERS = 3100, 98, 2


def book_of(n_zones):
    exposure = np.random.default_rng(1).lognormal(size=n_zones)
    return Book(*synthetic_book(n_zones, YEARS), exposure, given_shares=exposure)


def rules_of(cap, joint, **choices):
    return PricingRules(make_terms(0.1, 1.2, 1.0, cap), 0.05, 0.1, joint=joint, **choices)


# The rules, the greatest error, and the least speed-up. The last is the paper's own model.
CASES = {
    "total": (rules_of(None, JointRules()), 1e-4, 50),
    "capped": (rules_of(0.1, JointRules()), 1e-4, 50),
    "worst-zone": (
        rules_of(0.1, JointRules(True, 1e-4), capital_rule="premium-cap", allocation="given"),
        1e-3,
        10,
    ),
}


def whole_design(engine, book, rules):
    """What a run does: the separate design, every pass of the joint one, and the prices."""
    pricer = Pricer(book, 1.0)
    blocks = ClusterBlocks(engine, pricer.scenarios)
    return redesign_jointly(pricer, rules, pricer.price(rules), None, blocks)


def compare(name, n_zones, engine, targets):
    (rules, error, speed), book, weights = CASES[name], book_of(n_zones), np.ones(YEARS)
    frozen = freeze(Pricer(book, 1.0).price(rules), rules, weights, 0.0)
    problem = (book, rules, weights, np.ones(n_zones, bool))
    model = make_model(*problem, charges_at(frozen, *problem))

    def by_rounds():
        blocks = ClusterBlocks(engine, sort_scenarios(book.loss, book.index, 1.0))
        return solve_by_rounds(Zones(model, blocks), rules.joint, model.probability)

    seconds, found = best_seconds(by_rounds, 2), by_rounds()
    whole = best_seconds(lambda: whole_design(engine, book, rules), 1)
    print(
        f"{name}: {found.rounds} rounds in {seconds:.2f} s, gap {found.gap:.1e}; the whole design "
        f"{whole:.2f} s",
        flush=True,
    )
    start = time.perf_counter()
    best = solve_monolithic(book, model, rules.joint.worst_zone, found.limits.net_risk)
    monolithic = time.perf_counter() - start
    print(f"{name}: Clarabel {monolithic:.0f} s")
    targets.at_most(f"{name}, error", abs(found.objective / best.objective - 1), error)
    if rules.joint.worst_zone:
        targets.at_most(f"{name}, second stage", abs(found.total / best.total - 1), error)
    targets.at_least(f"{name}, times Clarabel", monolithic / seconds, speed)


def peak_megabytes():
    import resource  # not on Windows, and only this part needs it

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if psutil.MACOS else 1024) / 1e6


def scale(engine, targets):
    whole_design(engine, book_of(ZONES), CASES["capped"][0])
    for name in ("capped", "worst-zone"):
        seconds = {}
        for n_zones in (10_000, 100_000):
            book, start = book_of(n_zones), time.perf_counter()
            outcome = whole_design(engine, book, CASES[name][0]).joint
            seconds[n_zones] = time.perf_counter() - start
            print(
                f"{name}, {n_zones:,} zones: {seconds[n_zones]:.1f} s, {outcome.rounds} rounds, "
                f"gap {outcome.gap:.1e}"
            )
        targets.at_most(f"{name}, ten times the zones", seconds[100_000] / seconds[10_000], 11)
    print(f"{peak_megabytes():.0f} MB on the client")
    targets.at_most("MB a worker", max(engine.client.run(peak_megabytes).values()), 1000)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--zones", type=int, default=ZONES)
    arguments, targets = parser.parse_args(), Targets()
    for name in arguments.parts or ["scale", *CASES]:
        with Engine(workers=WORKERS, processes=True) as engine:
            if name == "scale":
                scale(engine, targets)
            else:
                compare(name, arguments.zones, engine, targets)
    targets.finish()


if __name__ == "__main__":
    main()
