"""The long stages of a hedge job, as tasks whose results are kept for a run that resumes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agriscale.arrays import Floats
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.engine.draws import batches
from agriscale.errors import InputError, some, which
from agriscale.pipelines.hedge import tasks
from agriscale.pipelines.hedge.plan import Plan
from agriscale.pipelines.hedge.settings import HedgeJob, Reliability
from agriscale.pipelines.work import Work
from agriscale.weather import copulas
from agriscale.weather.copulas.fitting import ranked
from agriscale.weather.copulas.trees import ZHU_EXAMPLE, Tree
from agriscale.weather.temperature import TemperatureFit

_UNITS_A_TASK = 4
_UNLIKELY = 0.001  # a test's p-value
_ERRORS_BELOW_ZERO = 3


@dataclass(frozen=True)
class Dependence:
    tree: Tree
    tau: Floats  # observed
    days: int
    fits: list[copulas.CopulaFit]  # best first
    used: copulas.CopulaFit


@dataclass(frozen=True)
class Stages:
    job: HedgeJob
    plan: Plan
    engine: Engine
    notes: Notes
    work: Work

    def stations(self) -> list[TemperatureFit]:
        plan = self.plan
        items = {
            f"station-{n}": pair
            for n, pair in enumerate(zip(plan.stations, plan.temperatures, strict=True))
        }
        kept = self._kept(
            "Stations", tasks.fit_station, items, plan.dates, self.job.temperature.model_dump()
        )
        fits = [tasks.station_from(each) for each in kept.values()]
        if failed := [f"{fit.model.name}: {name}" for fit in fits for name in fit.not_converged]:
            self.notes.warn(
                f"These candidates did not converge, and were not chosen: {some(failed)}."
            )
        for test, what, key in (
            ("ljung_box_p", "residuals", "max_arma"),
            ("ljung_box_squares_p", "squared residuals", "max_garch"),
        ):
            if poor := [fit.model.name for fit in fits if fit.diagnostics[test] < _UNLIKELY]:
                self.notes.warn(
                    f"The {what} are still autocorrelated at {which(poor, 'station')}. Look for a "
                    f"break in the record, or raise temperature.{key}."
                )
        return fits

    def dependence(self, stations: list[TemperatureFit]) -> Dependence:
        choice = self.job.copula
        if len(stations) == 1:
            alone = copulas.CopulaFit("independence", copulas.Independence(1), 0.0, 0.0, True)
            return Dependence((0,), np.ones((1, 1)), 0, [alone], alone)
        residuals = np.array([fit.residuals[self.plan.in_season] for fit in stations])
        ranks = copulas.pseudo_observations(residuals.T)
        tau, tree = (
            copulas.kendall_matrix(ranks),
            copulas.find_tree(ranks, choice.metric, choice.linkage),
        )
        self._check_pairs(tau, len(ranks))
        items = {f"copula-{model}": model for model in choice.models}
        kept = self._kept("Copulas", tasks.fit_copula, items, self.engine.share(ranks), tree)
        fits = ranked([tasks.copula_from(each) for each in kept.values()])
        used = next(fit for fit in fits if choice.use in ("best", fit.model))
        if not used.converged:
            raise InputError(
                f"The fit of the {used.model} copula did not converge. Choose others in [copula]."
            )
        if failed := [fit.model for fit in fits if not fit.converged]:
            self.notes.warn(
                f"These copulas did not converge, and are not simulated: {some(failed)}."
            )
        if used is not fits[0]:
            self.notes.warn(
                f"copula.use is {used.model}, though {fits[0].model} fits better by BIC."
            )
        return Dependence(tree, tau, len(ranks), fits, used)

    def seasons(
        self, dependence: Dependence, seasons: tasks.Seasons
    ) -> tuple[dict[str, Floats], Floats]:
        """By copula, indices to fit and price on, as (index, measure, season, station), where the
        real world is the first measure. Then fresh seasons of the copula in use, to score on."""
        count, prices = self.job.simulation.seasons, self.job.derivatives.market_price_of_risk
        units = range(-(-count // tasks.UNIT))
        parts = [units[at : at + _UNITS_A_TASK] for at in units[::_UNITS_A_TASK]]
        runs = {
            f.model: (f.copula, tasks.FITTING, measures(prices))
            for f in dependence.fits
            if f.converged
        }
        runs["fresh"] = (dependence.used.copula, tasks.SCORING, [0.0])
        items = {
            f"seasons-{name}-{part.start}": (*run, part)
            for name, run in runs.items()
            for part in parts
        }
        kept = self._kept("Seasons", tasks.simulate, items, self.engine.share(seasons))
        indices = {
            name: np.concatenate(
                [kept.pop(f"seasons-{name}-{part.start}")["indices"] for part in parts], axis=2
            )[:, :, :count]
            for name in runs
        }
        fresh = indices.pop("fresh")[:, 0]
        return indices, fresh

    def reliability(self, study: Reliability, dependence: Dependence) -> Floats:
        """Shares of trees found, of shape (parameter set, spread, metric)."""
        fitted = [
            f.copula
            for f in dependence.fits
            if f.model.startswith(("lshac", "all")) and f.converged
        ]
        if study.copula == "fitted" and not fitted:
            raise InputError(
                'reliability.copula = "fitted" needs two or more stations, and a hierarchical '
                "copula among copula.models. Add one."
            )
        copula = ZHU_EXAMPLE if study.copula == "zhu" else fitted[0]
        options = {"samples": study.samples, "rows": study.rows, "linkage": self.job.copula.linkage}
        items = {
            f"reliability-{sets.start}": sets
            for sets in batches(study.parameter_sets, 100 * study.samples)
        }
        kept = self._kept(
            "Reliability", tasks.reliability, items, copula, self.job.seed, study.spreads, options
        )
        return np.concatenate([each["shares"] for each in kept.values()])

    def _check_pairs(self, tau: Floats, days: int) -> None:
        def pairs(chosen: np.ndarray) -> str:
            names = self.plan.stations
            return some(f"{names[i]} and {names[j]}" for i, j in np.argwhere(np.triu(chosen, 1)))

        if copies := pairs(tau > 0.999):
            raise InputError(
                f"These stations have the same record: {copies}. Keep one of each, with "
                "weather.where."
            )
        if opposed := pairs(tau < -_ERRORS_BELOW_ZERO * (4 / (9 * days)) ** 0.5):
            self.notes.warn(
                f"These stations move against each other: {opposed}. Archimedean copulas cannot "
                "show that, and come no nearer than independence; the Gaussian and the Student-t "
                "can."
            )

    def _kept(
        self, label: str, task: Callable[..., Any], items: Mapping[str, Any], *shared: Any
    ) -> dict[str, Any]:
        """``task(item, *shared)`` by the item's name: from an earlier try, or from a worker."""
        results = {name: self.work.blocks.load(name) for name in items}
        lacking = [name for name, result in results.items() if result is None]
        found = self.engine.map(label, task, [items[name] for name in lacking], *shared)
        for name, result in zip(lacking, found, strict=True):
            self.work.blocks.save(name, result)
            results[name] = result
        return results


def measures(market_prices_of_risk: list[float]) -> list[float]:
    """The thetas to simulate: the real world first."""
    return list(dict.fromkeys([0.0, *market_prices_of_risk]))
