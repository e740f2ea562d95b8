"""The tasks that work region by region: mixtures, layer prices, trend tests and ranked fits."""

from typing import Any

import numpy as np

from agriscale.actuarial.distributions import Distribution
from agriscale.actuarial.experience import detrended, differenced, longest_run
from agriscale.actuarial.fitting import Fit, beside_families, fit_rows
from agriscale.actuarial.layers import layer_mean
from agriscale.actuarial.mixtures import ErlangMixture, Sample, with_zeros
from agriscale.actuarial.unit_roots import bandwidth, most_lags, size_and_power, trend_tests
from agriscale.arrays import Floats, Ints
from agriscale.errors import InputError
from agriscale.pipelines.layer_settings import PricedLayer
from agriscale.pipelines.ratemaking.settings import PowerStudy, RatemakingJob

Row = dict[str, Any]
PLOTTED = 3  # the book and the first regions
_TESTS = ("adf", "pp", "dfgls", "kpss", "slope")


def fit_block(loss_cost: Floats, job: RatemakingJob) -> list[Row | None]:
    """Each region's mixture as plain numbers, or None if it has too few losses."""
    fits = fit_rows(loss_cost, job.erlang.max_components, job.erlang.max_shape)
    return [_plain(fits[row]) if row in fits else None for row in range(len(loss_cost))]


def as_mixture(fit: Row) -> Distribution:
    return with_zeros(fit["zero_share"], ErlangMixture(fit["weights"], fit["shapes"], fit["scale"]))


def price_block(regions: list[Row], job: RatemakingJob) -> list[Row]:
    """Each of `regions` has its `loss_cost` by year, its `fit` and its two credibility `rates`."""
    rows = []
    for region in regions:
        known = region["loss_cost"][np.isfinite(region["loss_cost"])]
        fitted = as_mixture(region["fit"]) if region["fit"] else None
        methods = {"burn": Sample(known) if len(known) else None, "erlang": fitted}
        for name, mean in region["rates"].items():
            methods[name] = fitted and fitted.scaled(mean / fitted.expectation())
        for number, terms in enumerate(job.layers, 1):
            for name, loss in methods.items():
                row = {"region": region["name"], "layer": number, "method": name}
                row |= _quote(loss, terms)
                money = row["premium_rate"] * region["exposure"]
                rows.append(row | {"exposure": region["exposure"], "premium": money})
    return rows


def diagnose_block(
    block: tuple[list[str], Floats, int], years: Ints, job: RatemakingJob
) -> dict[str, list[Row]]:
    """Trend tests and ranked fits for some series; quantiles too for the first so many."""
    names, loss_cost, plotted = block
    changes, shifts = differenced(loss_cost, years)
    restated, growth = detrended(loss_cost, years)
    found: dict[str, list[Row]] = {"trend_tests": [], "fits": [], "quantiles": []}
    for name, series, each in zip(names, loss_cost, growth, strict=True):
        tests = _tests(longest_run(series, years), job)
        found["trend_tests"].append({"region": name, **tests, "trend": each})
    for treatment, table in {
        "raw": loss_cost,
        "detrended": restated,
        "differenced": changes,
    }.items():
        for row, erlang in fit_rows(table, job.erlang.max_components, job.erlang.max_shape).items():
            sample = np.sort(table[row, np.isfinite(table[row])])
            levels = (np.arange(len(sample)) + 0.5) / len(sample)
            shift = shifts[row] if treatment == "differenced" else 0.0
            for rank, fit in enumerate(beside_families(erlang, sample), 1):
                key = {"region": names[row], "treatment": treatment, "family": fit.family}
                scores = {n: getattr(fit, n) for n in ("bic", "log_likelihood", "parameters")}
                about = {"zero_share": fit.zero_share, "shift": shift, "fitted": _written(fit)}
                found["fits"].append(key | {"rank": rank} | scores | about)
                if row < plotted:
                    points = zip(levels, sample, fit.distribution.quantile(levels), strict=True)
                    found["quantiles"] += [
                        key | {"probability": p, "observed": x - shift, "fitted": q - shift}
                        for p, x, q in points
                    ]
    return found


def study_cell(cell: tuple[str, int], study: PowerStudy, seed: int) -> list[Row]:
    test, length = cell
    lags = study.lags
    if test not in ("adf", "dfgls"):
        lags = [0] * (test == "kpss") + [bandwidth(length, 4), bandwidth(length, 12)]
    options = study.model_dump(include={"replicates", "phi", "asymptotic"})
    rows = []
    for terms in ("constant", "trend"):
        for count in lags:
            size = power = np.nan
            if count <= most_lags(test, length):
                size, power = size_and_power(test, length, count, terms, seed=seed, **options)
            row = {"test": test, "terms": terms, "length": length, "lags": count}
            rows.append(row | {"size": size, "power": power})
    return rows


def _plain(fit: Fit) -> Row:
    mixture = fit.positive
    assert isinstance(mixture, ErlangMixture)
    parts = {"weights": mixture.weights.tolist(), "shapes": mixture.shapes.tolist()}
    return parts | {"scale": mixture.scale, "zero_share": fit.zero_share}


def _written(fit: Fit) -> str:
    if isinstance(fit.positive, ErlangMixture):
        return repr(fit.positive).removeprefix("ErlangMixture(").removesuffix(")")
    return ", ".join(f"{name}={value:.6g}" for name, value in vars(fit.positive).items())


def _quote(loss: Distribution | None, terms: PricedLayer) -> Row:
    row = {"status": "ok"} | dict.fromkeys(("loss_cost", "expected_payout", "premium_rate"), np.nan)
    if loss is None:
        return row | {"status": "too-few-losses"}
    row |= {"loss_cost": loss.expectation(), "expected_payout": layer_mean(loss, terms.layer)}
    try:
        return row | {"premium_rate": terms.pricing.premium(loss, terms.layer)}
    except InputError as error:
        return row | {"status": "diverges" if "diverges" in str(error) else "undefined"}


def _tests(series: Floats, job: RatemakingJob) -> Row:
    row: Row = {"years": len(series), "advice": "not-tested", "tests_agree": None}
    try:
        tests = trend_tests(series, job.diagnostics.lags, job.diagnostics.terms)
    except InputError:
        return row | {f"{name}{suffix}": np.nan for name in _TESTS for suffix in ("", "_p")}
    for name in _TESTS:
        row |= {name: tests.statistics[name], f"{name}_p": tests.p_values[name]}
    return row | {"advice": tests.advice, "tests_agree": tests.tests_agree}
