"""The joint design of a run: its rounds on Dask, and what it says of itself."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from agriscale.arrays import Floats, ratio
from agriscale.contracts.sample import SortedScenarios
from agriscale.contracts.terms import payout
from agriscale.contracts.zone import CHUNK
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.errors import counted
from agriscale.pipelines.reprice.design import Design
from agriscale.pipelines.reprice.offers import Offers, cover_tables
from agriscale.pipelines.reprice.study import Study
from agriscale.portfolio.blocks import OneBlock
from agriscale.portfolio.book import PricedBook, PricingRules
from agriscale.portfolio.insurer import cost_of_payouts
from agriscale.portfolio.joint.design import redesign_jointly
from agriscale.portfolio.scores import score_held_out

_BLOCKS = 16
_FEWEST_CHUNKS, _MOST_CHUNKS = 6, 64  # in a block: from ten milliseconds to about a hundred
_OUTCOME = ("solved", "objective", "bound", "gap", "converged", "rounds")
_NOTABLE = 0.01  # of the separate design's net risk


@dataclass(frozen=True)
class _Call:
    """Arguments in one object, which Dask does not take apart in search of futures."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class ClusterBlocks:
    """Blocks of regions that are sent to the workers once, for all the rounds."""

    def __init__(self, engine: Engine, scenarios: SortedScenarios, size: int | None = None) -> None:
        n_regions = len(scenarios.level)
        chunks = min(max(math.ceil(n_regions / CHUNK / _BLOCKS), _FEWEST_CHUNKS), _MOST_CHUNKS)
        size = size or chunks * CHUNK
        self._engine = engine
        self._parts = [slice(start, start + size) for start in range(0, n_regions, size)]
        self._blocks = [
            engine.share(OneBlock(SortedScenarios(*(table[part] for table in scenarios))))
            for part in self._parts
        ]

    def map(self, function: Callable[..., Any], by_region: Floats, *shared: Any) -> list[Any]:
        futures = [
            self._engine.submit(_call, block, _Call(function, (by_region[..., part], *shared)))
            for block, part in zip(self._blocks, self._parts, strict=True)
        ]
        return self._engine.gather(futures)


def redesign(engine: Engine, designing: Any) -> Any:
    """From the future of a separate `Design`, that of the joint one. The caller reduces."""
    (design,) = engine.collect("separate", [designing])
    blocks = ClusterBlocks(engine, design.pricer.scenarios)
    priced = redesign_jointly(design.pricer, design.rules, design.separate, None, blocks)
    return engine.submit(_with_prices, designing, engine.share(priced))


def joint_figures(
    study: Study, design: Design, held_out: Sequence[Offers], notes: Notes
) -> dict[str, Any]:
    """For `summary.portfolio`; nothing for a separate design."""
    outcome = design.priced.joint
    if outcome is None:
        return {}
    book, terms = design.fit.book, study.job.contract
    paid = [
        payout(book.index, each.slope, each.intercept, terms.max_payout)
        for each in (design.priced, design.separate)
    ]
    saving = {"in_sample": _saving(design, design.rules, *paid)}
    if held_out:
        covers = [
            cover_tables(held_out, name, terms.max_payout) for name in ("contract", "separate")
        ]
        # Held-out payouts already hold what the uncertainty load allows for.
        unloaded = design.rules.with_terms(loading=terms.loading)
        saving["held_out"] = _saving(design, unloaded, covers[0][0], covers[1][0])
        paid_alone, premium = covers[1]
        alone = score_held_out(
            book.loss, paid_alone, premium, book.exposure, terms.tail, terms.loading
        )
        saving["held_out"]["separate_cvar_reduction"] = alone.cvar_reduction
    _warn(study, design, held_out, saving, notes)
    figures = {name: getattr(outcome, name) for name in _OUTCOME}
    if study.job.portfolio.objective == "worst-zone":
        figures["second_stage"] = outcome.total
    return figures | {"joint_saving": saving}


def _saving(design: Design, rules: PricingRules, joint: Floats, alone: Floats) -> dict[str, float]:
    """Separate less joint, in money, over the region-years in which both have a contract."""
    book, both = design.fit.book, 0 * (joint + alone)
    ours, theirs = (
        asdict(cost_of_payouts(book.loss, paid + both, book.exposure, rules))
        for paid in (joint, alone)
    )
    saved = {name: theirs[name] - ours[name] for name in ours}
    return saved | {f"separate_{name}": value for name, value in theirs.items()}


def _warn(
    study: Study, design: Design, held_out: Sequence[Offers], saving: dict[str, Any], notes: Notes
) -> None:
    outcome, job = design.priced.joint, study.job
    assert outcome is not None
    if not outcome.converged:
        notes.warn(
            f"The joint design did not converge: its gap is {outcome.gap:.2g} after "
            f"{counted(outcome.rounds, 'round')}, against portfolio.tolerance = "
            f"{job.tolerance:g}. The contracts keep every limit and are priced in full, but better "
            "ones may exist. Raise portfolio.max_rounds or portfolio.tolerance."
        )
    if unsettled := sum(not each.converged for each in held_out):
        notes.warn(f"The joint design did not converge in {unsettled} of {len(held_out)} folds.")
    if outcome.solved == "separate" and not design.withheld:
        notes.warn("The joint design found nothing better than the separate one, which is kept.")
    in_sample = saving["in_sample"]
    dearer = float(ratio(-in_sample["net_risk"], abs(in_sample["separate_net_risk"])))
    if dearer > _NOTABLE and job.portfolio.objective == "worst-zone":
        notes.warn(
            "To spare the worst zone its share of capital, the other zones give up cover: the "
            f"book's net risk is {dearer:.1%} above that of a separate design. "
            'portfolio.objective = "total" does not ask that.'
        )


def _call(block: OneBlock, call: _Call) -> Any:
    return call.function(block.scenarios, *call.arguments)


def _with_prices(design: Design, priced: PricedBook) -> Design:
    return replace(design, priced=priced)
