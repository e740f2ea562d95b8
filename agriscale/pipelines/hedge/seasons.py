"""Past seasons beside simulated ones: the correction, and the figures that judge it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agriscale.arrays import Floats, Ints, known_mean, ratio
from agriscale.data.notes import Notes
from agriscale.errors import which
from agriscale.pipelines.hedge.plan import Plan
from agriscale.pipelines.hedge.tasks import Seasons
from agriscale.weather.temperature import (
    SeasonCorrection,
    fit_correction,
    held_out_spread,
    past_seasons,
)
from agriscale.weather.temperature.correction import correlations
from agriscale.weather.temperature.indices import INDICES

_FLOORS = (0.0, 0.0, -np.inf)
_FAIR_SPREAD = (0.75, 1.3)  # of held-out seasons, over the simulated one


@dataclass(frozen=True)
class History:
    """Indices of shape (index, year, station); NaN where a season has a gap."""

    years: Ints
    as_measured: Floats
    detrended: Floats

    @classmethod
    def of(cls, plan: Plan, seasons: Seasons) -> "History":
        def indices(models: list[Any]) -> tuple[Ints, Floats]:
            past = [
                past_seasons(plan.dates, row, plan.season, m)
                for row, m in zip(plan.temperatures, models, strict=True)
            ]
            return past[0][0], seasons.indices(np.stack([days for _, days in past], axis=1))

        return cls(*indices([None] * len(seasons.models)), indices(seasons.models)[1])


def fit_corrections(real: Floats, history: History) -> list[SeasonCorrection]:
    return list(map(fit_correction, real, history.detrended, _FLOORS))


def corrected(
    indices: Floats, corrections: list[SeasonCorrection] | None, *, mix: bool = True
) -> Floats:
    if corrections is None:
        return indices
    return np.array(
        [each.apply(values, mix=mix) for each, values in zip(corrections, indices, strict=True)]
    )


def comparison(stations: list[str], samples: dict[str, Floats]) -> pd.DataFrame:
    """Each index's mean, spread and mean correlation with the other stations, in each sample."""
    tables = []
    for at, index in enumerate(INDICES):
        frames = {name: pd.DataFrame(sample[at]) for name, sample in samples.items()}
        columns = {"index": index, "station": stations, "seasons": frames["observed"].count()}
        columns |= {f"mean_{name}": frame.mean() for name, frame in frames.items()}
        columns |= {f"sd_{name}": frame.std() for name, frame in frames.items()}
        for name, sample in samples.items():
            matrix = correlations(sample[at])
            np.fill_diagonal(matrix, np.nan)
            columns[f"correlation_{name}"] = known_mean(matrix)
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def match(index: str, table: pd.DataFrame, daily: Floats, history: History) -> dict[str, Any]:
    """One index's figures for the summary. `daily` is before the correction."""
    rows, at = table[table["index"] == index], INDICES.index(index)
    figures: dict[str, Any] = {"correlation_observed": rows["correlation_observed"].mean()}
    for name in ("daily_model", "simulated"):
        gap = ratio(rows[f"mean_{name}"] - rows["mean_observed"], rows["sd_observed"])
        figures[name] = {
            "mean_gap": float(known_mean(np.abs(gap))),
            "sd_ratio": float(known_mean(ratio(rows[f"sd_{name}"], rows["sd_observed"]))),
            "correlation": rows[f"correlation_{name}"].mean(),
        }
    spread = held_out_spread(daily[at], history.detrended[at], _FLOORS[at])
    figures["held_out_spread"] = {
        view: {"daily_model": before, "corrected": after}
        for view, (before, after) in spread.items()
    }
    return figures


def warn_of_mismatch(
    index: str,
    figures: dict[str, Any],
    corrections: list[SeasonCorrection] | None,
    stations: list[str],
    notes: Notes,
) -> None:
    name = index.upper()
    if (
        corrections
        and (alone := np.array(stations)[~corrections[INDICES.index(index)].corrected]).size
    ):
        notes.warn(
            f"{name} is not corrected at {which(alone, 'station')}, where it is often zero or has "
            "too few seasons. Its spread between years, and so the book's tail, may be "
            "understated."
        )
    views = {"average": "the stations' average", "differences": "the differences between stations"}
    for view, words in views.items():
        spread = (
            figures["held_out_spread"]
            .get(view, {})
            .get("corrected" if corrections else "daily_model", 1)
        )
        if not _FAIR_SPREAD[0] <= spread <= _FAIR_SPREAD[1]:
            cure = (
                "Read the risk figures with care."
                if corrections
                else "Set simulation.correction = true."
            )
            notes.warn(
                f"In past seasons {words} of {name} varied {spread:.2f} times as much as "
                f"simulated. {cure}"
            )
