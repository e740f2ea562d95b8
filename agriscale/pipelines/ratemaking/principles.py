"""The premium principles side by side on one series of loss costs, with loadings and profit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from agriscale.actuarial import multivariate
from agriscale.actuarial.calibration import (
    calibrate,
    calibrate_principle,
    layer_loadings,
    simulate_profit,
)
from agriscale.actuarial.distributions import Distribution, Lognormal, Normal
from agriscale.actuarial.fitting import can_be_fitted, fit_erlang_mixture
from agriscale.actuarial.layers import Layer, layer_mean
from agriscale.actuarial.mixtures import Sample
from agriscale.actuarial.normality import normality_tests
from agriscale.actuarial.principles import PRINCIPLES
from agriscale.arrays import Floats, ratio
from agriscale.data.notes import Notes
from agriscale.errors import InputError, some
from agriscale.pipelines.ratemaking.inputs import Record
from agriscale.pipelines.ratemaking.settings import Principles, RatemakingJob
from agriscale.risk import cvar, var

Row = dict[str, Any]
Price = Callable[[Layer | None], float]
PROFIT_LEVELS = np.arange(1, 200) / 200
_AUXILIARY = {"auxiliary-linear": "linear", "auxiliary-exponential": "exponential"}
_LEVEL = 0.05


@dataclass(frozen=True)
class Case:
    """One series of loss costs, and all that is needed to price it."""

    job: RatemakingJob
    settings: Principles
    loss_cost: Floats
    auxiliary: dict[str, Floats]
    quotes: list[tuple[Layer, float]]

    @property
    def bases(self) -> list[str]:
        return ["sample", "normal", *["erlang-mixture"] * bool(can_be_fitted(self.loss_cost))]

    @property
    def profit_basis(self) -> str:
        return self.job.profit.basis if self.job.profit.basis in self.bases else "sample"

    @property
    def index(self) -> Floats:
        """The auxiliary variables as one, of unit variance, that is high in bad years."""
        standard = stats.zscore(np.array(list(self.auxiliary.values())), axis=1)
        alpha = self.job.auxiliary and self.job.auxiliary.alpha
        line = np.array(alpha or np.sign(standard @ self.loss_cost)) @ standard
        return line / (line.std() or 1.0) * (1 if line @ self.loss_cost >= 0 else -1)

    @property
    def ladder(self) -> list[Layer]:
        """By default, round steps that reach about the worst year."""
        steps = self.settings.steps
        width = self.settings.width or float(f"{self.loss_cost.max() / (steps - 1):.2g}")
        return [
            Layer(float(f"{k * width:.12g}"), width if k < steps - 1 else np.inf)
            for k in range(steps)
        ]


def make_case(job: RatemakingJob, record: Record, panel: xr.Dataset, notes: Notes) -> Case:
    assert job.principles is not None
    loss_cost, exposure = record.series(job.principles.region)
    known = np.isfinite(loss_cost)
    if job.auxiliary:
        auxiliary = dict(
            zip(job.auxiliary.variables, panel["auxiliary"].values[known].T, strict=True)
        )
    else:
        auxiliary = {"exposure": exposure[known]} if np.ptp(exposure[known]) else {}
    quotes = []
    if job.quotes:
        columns = [
            panel[f"quote_{name}"].values for name in ("attach", "limit", "share", "premium")
        ]
        quotes = [(Layer(*row[:3]), row[3]) for row in np.transpose(columns).tolist()]
    case = Case(job, job.principles, loss_cost[known], auxiliary, quotes)
    if case.profit_basis != job.profit.basis:
        notes.warn("There are too few losses for a mixture, so profit is simulated on the sample.")
    return case


def normality(case: Case, notes: Notes) -> list[Row]:
    names = ["loss cost", *case.auxiliary]
    try:
        tests = normality_tests(np.column_stack([case.loss_cost, *case.auxiliary.values()]))
    except InputError:
        raise InputError(
            f"Of {some(names)}, one is a sum of multiples of the others, or there are too few "
            "years for so many. Shorten auxiliary.variables."
        ) from None
    rows = [
        test._asdict()
        | {"variable": "(jointly)" if test.variable is None else names[test.variable]}
        | {"rejected": test.p_value < _LEVEL}
        for test in tests
    ]
    if rejected := [row["variable"] for row in rows if row["rejected"]]:
        notes.warn(
            f"{len(rejected)} of {len(rows)} tests reject normality, for "
            f"{some(dict.fromkeys(rejected))}. The premiums on the basis `normal` assume it; "
            "prefer those on the other bases."
        )
    return rows


def compare(basis: str, case: Case) -> dict[str, list[Row]]:
    """Calibrate every principle on one basis, and price the ladder of layers with it."""
    loss, ladder = _distribution(basis, case), case.ladder
    targets = case.quotes or [(Layer(), (1 + case.settings.loading) * layer_mean(loss, Layer()))]
    layers, observed = [layer for layer, _ in targets], np.array([paid for _, paid in targets])
    cover = case.job.layers[0].layer if case.job.layers else Layer()
    net = [layer_mean(loss, layer) for layer in ladder]
    found: dict[str, list[Row]] = {"principles": [], "loadings": []}
    premiums = {}
    for name in _names(basis, case):
        key = {"basis": basis, "principle": name}
        row: Row = key | {"status": "ok"} | dict.fromkeys(("theta", "a", "b", "error"), np.nan)
        found["principles"].append(row)
        try:
            price, parameters = _calibrated(name, basis, loss, case, layers, observed)
            error = np.sqrt(np.mean(([price(layer) for layer in layers] - observed) ** 2))
            absolute, relative = layer_loadings(loss, price, ladder)
        except InputError as refusal:
            row["status"] = "diverges" if "diverges" in str(refusal) else "undefined"
            continue
        if not case.quotes and error > 1e-4 * observed[0]:
            row["status"] = "loading-out-of-reach"
        elif (net + absolute).min() < -1e-12:
            row["status"] = "negative-premium"
        else:
            row |= parameters | {"error": error}
            premiums[name] = price(cover)
            for layer, mean, extra, times in zip(ladder, net, absolute, relative, strict=True):
                ends = {"attach": layer.attach, "limit": layer.limit}
                prices = {"expected_payout": mean, "premium": mean + extra}
                loadings = {"absolute_loading": extra, "relative_loading": times}
                found["loadings"].append(key | ends | prices | loadings)
    return found | (_profit(loss, cover, premiums, case) if basis == case.profit_basis else {})


def _distribution(basis: str, case: Case) -> Distribution:
    x, erlang = case.loss_cost, case.job.erlang
    if basis == "erlang-mixture":
        return fit_erlang_mixture(x, erlang.max_components, erlang.max_shape).distribution
    return Sample(x) if basis == "sample" else Normal(x.mean(), x.std())


def _names(basis: str, case: Case) -> list[str]:
    left_out = {
        "quantile-weighted": True,
        "distortion": len(case.quotes) < 2,
        "power-weighted": basis == "normal",
    } | dict.fromkeys(_AUXILIARY, not case.auxiliary)
    return [name for name in (*PRINCIPLES, *_AUXILIARY) if not left_out.get(name)]


def _calibrated(
    name: str, basis: str, loss: Distribution, case: Case, layers: list[Layer], observed: Floats
) -> tuple[Price, Row]:
    if name not in _AUXILIARY:
        principle = calibrate_principle(name, loss, layers, observed)
        keys = ("a", "b") if name == "distortion" else ("theta",)
        return partial(principle.premium, loss), {key: getattr(principle, key) for key in keys}
    x, index, weight = case.loss_cost, case.index, _AUXILIARY[name]
    tau = float(np.clip(np.nan_to_num(stats.kendalltau(x, index).statistic), -0.95, 0.95))

    def price(theta: Floats, layer: Layer | None) -> float:
        if basis == "sample":
            return multivariate.sample_weighted_premium(x, index, weight, theta, 1.0, layer)
        if isinstance(loss, Normal):
            covariance = np.mean(x * index)
            return multivariate.normal_weighted_premium(
                loss, 0, covariance, weight, theta, 1, layer
            )
        margin = Normal(1, theta[0]) if weight == "linear" else Lognormal(0, theta[0])
        return multivariate.copula_premium(loss, margin, tau, case.settings.copula, layer)

    # Past 3, a lognormal weight has its mass beyond the copula's grid.
    most = 3.0 if basis == "erlang-mixture" else np.inf
    theta = calibrate(price, layers, observed, 0.05, (0, most))
    return partial(price, theta), {"theta": theta[0]}


def _profit(
    loss: Distribution, cover: Layer, premiums: dict[str, float], case: Case
) -> dict[str, list[Row]]:
    if not premiums:
        return {}
    settings = case.job.profit
    options = settings.model_dump(exclude={"basis", "tail"})
    paths = simulate_profit(loss, list(premiums.values()), cover, seed=case.job.seed, **options)
    rows, curves = [], []
    for (name, premium), profit in zip(premiums.items(), paths, strict=True):
        z = ratio(profit - profit.mean(), profit.std())
        rows.append(
            {"principle": name, "premium": premium, "mean": profit.mean(), "sd": profit.std()}
            | {"skewness": (z**3).mean(), "kurtosis": (z**4).mean()}
            | {"var": -var(-profit, settings.tail), "cte": -cvar(-profit, settings.tail)}
            | {"chance_of_loss": (profit < 0).mean()}
        )
        curves += [
            {"principle": name, "probability": level, "profit": value}
            for level, value in zip(PROFIT_LEVELS, np.quantile(profit, PROFIT_LEVELS), strict=True)
        ]
    return {"profit": rows, "profit_quantiles": curves}
