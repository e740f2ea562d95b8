"""What workers do. Each result is plain data or a dataclass of it, so that it can be kept."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from agriscale.arrays import Floats
from agriscale.errors import InputError
from agriscale.weather import copulas
from agriscale.weather.copulas.fitting import Copula
from agriscale.weather.copulas.trees import Tree
from agriscale.weather.temperature import (
    TemperatureFit,
    TemperatureModel,
    fit_temperature,
    simulate_temperatures,
)
from agriscale.weather.temperature.climate import Climate, Days
from agriscale.weather.temperature.dynamics import Dynamics
from agriscale.weather.temperature.indices import INDICES, temperature_index
from agriscale.weather.temperature.innovations import Innovations
from agriscale.weather.temperature.periods import Band

UNIT = 250  # seasons that share a random stream, however they are split into tasks
FITTING, SCORING, RELIABILITY = range(3)  # what a stream is for


def fit_station(
    station: tuple[str, Floats], dates: Days, options: dict[str, Any]
) -> dict[str, Any]:
    name, series = station
    try:
        fit = fit_temperature(dates, series, **options)
    except InputError as error:
        raise InputError(f"The temperatures of {name} cannot be fitted. {error}") from None
    return asdict(replace(fit, model=replace(fit.model, name=name)))


def station_from(kept: dict[str, Any]) -> TemperatureFit:
    parts = kept["model"]
    climate, dynamics = Climate(**parts["climate"]), Dynamics(**parts["dynamics"])
    model = TemperatureModel(climate, dynamics, Innovations(**parts["innovations"]), parts["name"])
    bands = [Band(**band) for band in kept["bands"]]
    return replace(TemperatureFit(**kept), model=model, bands=bands)


def fit_copula(model: str, ranks: Floats, tree: Tree) -> dict[str, Any]:
    fit = copulas.fit_copula(ranks, model, tree)
    return vars(fit) | {"copula": _plain(fit.copula)}


def copula_from(kept: dict[str, Any]) -> copulas.CopulaFit:
    return copulas.CopulaFit(**kept | {"copula": _built(kept["copula"])})


@dataclass(frozen=True)
class Seasons:
    """All that a simulation needs but its copula."""

    models: list[TemperatureModel]
    days: Days
    base: float
    unit: str
    seed: int

    def indices(self, celsius: Floats) -> Floats:
        """From (..., day) to (index, ...)."""
        degrees = celsius * 1.8 + 32 if self.unit == "F" else celsius
        return np.array([temperature_index(degrees, index, self.base) for index in INDICES])


def simulate(block: tuple[Copula, int, list[float], range], seasons: Seasons) -> dict[str, Floats]:
    """Indices of shape (index, theta, season, station). All copulas draw on the same streams."""
    copula, purpose, thetas, units = block
    parts = []
    for unit in units:
        rng = np.random.default_rng([seasons.seed, purpose, unit])
        paths = simulate_temperatures(seasons.models, copula, seasons.days, UNIT, rng, thetas)
        parts.append(np.stack([seasons.indices(each) for each in paths], axis=1))
    return {"indices": np.concatenate(parts, axis=2)}


def reliability(
    sets: range,
    copula: copulas.Hierarchical,
    seed: int,
    spreads: list[float],
    options: dict[str, Any],
) -> dict[str, Floats]:
    """Shares of trees found, of shape (parameter set, spread, metric)."""

    def shares(number: int, spread: float) -> list[float]:
        rng = np.random.default_rng([seed, RELIABILITY, number])
        return list(copulas.tree_reliability(copula, rng, spread=spread, **options).values())

    return {"shares": np.array([[shares(number, spread) for spread in spreads] for number in sets])}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if not hasattr(value, "__dataclass_fields__"):
        return value
    return {"class": type(value).__name__} | {
        key: _plain(item) for key, item in vars(value).items()
    }


def _built(value: Any) -> Any:
    if isinstance(value, list):
        return [_built(item) for item in value]
    if not isinstance(value, dict):
        return value
    kind = {name: getattr(copulas, name) for name in copulas.__all__}[value["class"]]
    return kind(**{key: _built(item) for key, item in value.items() if key != "class"})
