"""The design graph of ``method = "mars"``: a task for each seed, inner fold and penalty."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agriscale import risk
from agriscale.arrays import Floats, known_mean
from agriscale.contracts.linear import LinearProblem, SearchSettings
from agriscale.engine.cluster import Engine
from agriscale.index.components import Components, fit_components
from agriscale.index.skill import skill_score
from agriscale.pipelines.reprice.design import Tuning, trial_cover, tune
from agriscale.pipelines.reprice.study import Fit, Fold, Study, fit_losses


@dataclass(frozen=True)
class _Prepared:
    fold: Fold
    fit: Fit
    components: Components
    scores: Floats  # (region, year, component)


@dataclass(frozen=True)
class _Choice:
    number: int  # of the penalty
    curve: dict[float, float]
    skill: float


def submit_mars_fitting(engine: Engine, study: Study, shared: Any, fold: Fold) -> tuple[Any, Any]:
    """The futures of a fold's `Fit` and `Tuning`."""
    settings, submit = study.job.mars, engine.submit
    prepared = submit(_prepare, shared, fold)
    inner = [submit(_prepare, shared, each) for each in fold.inner_folds()]
    found = [
        [
            submit(_search, shared, each, _Choice(number, {}, 0.0), Tuning(0, 0.0), 0)
            for number in range(len(settings.penalties))
        ]
        for each in inner
    ]
    choice, tuning = submit(_choose_penalty, shared, prepared, inner, found), Tuning(0.0)
    if study.job.estimates_load:
        unloaded = submit(_search, shared, prepared, choice, Tuning(0, 0.0), 0)
        trials = [submit(_try, shared, *pair, choice) for pair in zip(inner, found, strict=True)]
        tuning = submit(tune, shared, fold, submit(_fit, shared, prepared, unloaded), trials)
    runs = [submit(_search, shared, prepared, choice, tuning, n) for n in range(settings.seeds)]
    return submit(_bag, shared, prepared, choice, tuning, runs), tuning


def _prepare(study: Study, fold: Fold) -> _Prepared:
    fit, settings = fit_losses(study, fold), study.job.mars
    components = fit_components(
        fit.training_weather(study, fold.training),
        study.years,
        min_max=settings.scaling == "min-max",
        detrend=study.job.index.detrend,
        variance=settings.variance,
        count=settings.components,
        lagged=settings.bandwidth_km is not None,
    )
    scores = components.scores(study.weather, study.years)
    scores[fit.status != ""] = np.nan
    return _Prepared(fold, fit, components, scores)


def _problem(study: Study, prepared: _Prepared, choice: _Choice, tuning: Tuning) -> LinearProblem:
    job, training = study.job, prepared.fold.training
    loss = prepared.fit.book.loss[:, training].ravel()
    x = prepared.scores[:, training].reshape(len(loss), -1)
    terms, penalty = job.rules(tuning.load).terms, job.mars.penalties[choice.number]
    return LinearProblem(x, loss, terms, job.contract.risk, penalty)


def _search(study: Study, prepared: _Prepared, choice: _Choice, tuning: Tuning, run: int) -> Floats:
    job = study.job
    settings = SearchSettings(
        job.mars.evaluations, job.mars.bound, job.mars.warm_start, job.mars.polish
    )
    return _problem(study, prepared, choice, tuning).search(settings, [job.seed, run, 1])


def _choose_penalty(
    study: Study, prepared: _Prepared, inner: list[_Prepared], found: list[list[Floats]]
) -> _Choice:
    """The penalty whose contracts leave the least risk in the inner folds' held-out years."""
    terms, penalties, loss = study.job.contract, study.job.mars.penalties, prepared.fit.book.loss
    lines, index = np.full((2, len(penalties), *loss.shape), np.nan)
    for each, thetas in zip(inner, found, strict=True):
        for number, theta in enumerate(thetas):
            own = each.scores @ theta[1:]
            years = each.fold.held_out
            lines[number][:, years] = own[:, years] + theta[0]
            index[number][:, years] = (
                own[:, years] - known_mean(own[:, each.fold.training])[:, None]
            )
    scored = np.isfinite(lines[0] + loss)
    if not scored.any():
        return _Choice(0, {}, 0.0)
    paid = lines[:, scored].clip(0, terms.max_payout)
    errors = getattr(risk, terms.risk)(loss[scored] - paid, terms.tail) + terms.loading * paid.mean(
        axis=1
    )
    best = int(errors.argmin())
    curve = dict(zip(penalties, errors.tolist(), strict=True))
    return _Choice(best, curve, skill_score(index[best], prepared.fit.signed_loss))


def _fit(study: Study, prepared: _Prepared, theta: Floats) -> Fit:
    fit = prepared.fit.with_formula(prepared.components.formula(theta[1:]), study)
    return replace(fit, intercept=float(theta[0]))


def _try(study: Study, prepared: _Prepared, thetas: list[Floats], choice: _Choice) -> Floats:
    return trial_cover(study, prepared.fold, _fit(study, prepared, thetas[choice.number]), (0.0,))


def _bag(
    study: Study, prepared: _Prepared, choice: _Choice, tuning: Tuning, runs: list[Floats]
) -> Fit:
    theta = _problem(study, prepared, choice, tuning).bag(np.array(runs))
    return replace(_fit(study, prepared, theta), skill=choice.skill, curve=choice.curve)
