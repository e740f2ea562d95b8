"""The kernel over many regions: design each contract, or fit it under a cap on its premium."""

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.compiled import compiled
from agriscale.contracts.kernel import Line, solve_lp
from agriscale.contracts.sample import Sample, SortedScenarios, load_sample, workspace
from agriscale.contracts.terms import Terms

# The rows of a (4, region) array of solutions. The cost is loading * E[U].
SLOPE, INTERCEPT, VALUE, COST = range(4)
_MAX_BUDGET_STEPS = 60


@compiled
def design_all(scenarios: SortedScenarios, weights: Floats, terms: Terms, guess: Floats) -> Floats:
    """Solve every region. `weights` has a row for each region, or one row for all."""
    n_regions, n_scenarios = scenarios.level.shape
    solutions = np.empty((4, n_regions))
    space = workspace(n_scenarios)
    for region in range(n_regions):
        own_weights = weights[min(region, len(weights) - 1)]
        sample = load_sample(scenarios, region, own_weights, terms.tail, space)
        line = solve_lp(sample, terms, terms.max_premium, abs(guess[region]))
        _store(solutions, region, line, sample, terms)
    return solutions


@compiled
def refit_to_cap(
    scenarios: SortedScenarios,
    weights: Floats,
    terms: Terms,
    regions: Ints,
    charge: Floats,
    fixed_charge: Floats,
    start: Floats,
    margin: float,
    solutions: Floats,
) -> None:
    """Give each of `regions` the contract whose budget brings its whole premium to the cap.

    The premium of a payout ``I`` is ``loading * E[I] + charge . I + fixed_charge``. Each region
    begins at its contract in `start`, keeps it if that is within the cap, and otherwise ends no
    more than the share `margin` under the cap. The results go into `solutions`.
    """
    space = workspace(len(weights))
    target = terms.max_premium * (1 - margin / 2)
    tolerance = terms.max_premium * margin / 2
    for region in regions:
        sample = load_sample(scenarios, region, weights, terms.tail, space)
        slope = terms.sign * start[SLOPE, region]
        intercept = start[INTERCEPT, region] + slope * sample.top
        line = Line(slope, intercept, start[VALUE, region], start[COST, region])
        excess = _premium(sample, terms, line, weights, charge) + fixed_charge[region] - target
        if excess <= tolerance:
            solutions[:, region] = start[:, region]
            continue

        # The premium is piecewise linear in the budget, so secants land on the cap exactly.
        low, high = 0.0, line.cost
        budget, last_budget, last_excess = high, 0.0, fixed_charge[region] - target
        within = Line(0.0, 0.0, np.nan, 0.0)
        for step in range(_MAX_BUDGET_STEPS):
            trial = budget - excess * (budget - last_budget) / (excess - last_excess)
            if not low < trial < high or step % 6 == 5:
                trial = (low + high) / 2
            last_budget, last_excess, budget = budget, excess, trial
            line = solve_lp(sample, terms, budget, line.slope)
            excess = _premium(sample, terms, line, weights, charge) + fixed_charge[region] - target
            if excess > tolerance:
                high = budget
            else:
                low, within = budget, line
            if abs(excess) <= tolerance or high - low <= tolerance / 8:
                break
        _store(solutions, region, within, sample, terms)


@compiled
def _premium(sample: Sample, terms: Terms, line: Line, weights: Floats, charge: Floats) -> float:
    expected = charged = 0.0
    for entry in sample.priced:
        paid = min(line.slope * entry.index + line.intercept, terms.max_payout)
        if paid <= 0:
            break
        expected += weights[entry.scenario] * paid
        charged += charge[entry.scenario] * paid
    return terms.loading * expected / sample.price_weight + charged


@compiled
def _store(solutions: Floats, region: int, line: Line, sample: Sample, terms: Terms) -> None:
    solutions[SLOPE, region] = terms.sign * line.slope + 0.0  # the sum turns -0.0 into 0.0
    solutions[INTERCEPT, region] = line.intercept - line.slope * sample.top
    solutions[VALUE, region] = line.value
    solutions[COST, region] = line.cost
