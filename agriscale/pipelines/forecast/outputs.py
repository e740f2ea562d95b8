"""The tables of a forecast job."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.actuarial.yield_layers import yield_layer_premium
from agriscale.arrays import Floats, Mask, known_mean, ratio
from agriscale.data.notes import Notes
from agriscale.errors import which
from agriscale.pipelines.forecast.models import History
from agriscale.pipelines.forecast.settings import YieldLayer

_FEWEST_ERRORS = 5  # held-out years from which to estimate a forecast's spread

ByMethod = dict[str, Floats]


@dataclass(frozen=True)
class Forecasts:
    """Yields by (region, year), and what is known of the fits on all years, by region."""

    history: History
    held_out: ByMethod
    fitted: ByMethod
    gradient: ByMethod  # (region, feature)
    terms: ByMethod
    threshold: ByMethod
    kept: Mask  # (region, feature): what screening keeps
    correlation: Floats

    def squared_errors(self, forecasts: ByMethod) -> ByMethod:
        """On the region-years that every method forecasts, so that they can be compared."""
        yields = self.history.yields + 0 * sum(forecasts.values())
        return {name: (each - yields) ** 2 for name, each in forecasts.items()}


def forecasts_table(found: Forecasts) -> pd.DataFrame:
    history, names = found.history, list(found.held_out)
    forecasts = np.stack(list(found.held_out.values()), axis=-1)
    region, year, method = np.nonzero(np.isfinite(forecasts + history.yields[..., None]))
    return pd.DataFrame(
        {
            "region": history.regions[region],
            "year": history.years[year],
            "method": np.array(names, dtype=object)[method],
            "yield": history.yields[region, year],
            "forecast": forecasts[region, year, method],
        }
    )


def scores_table(found: Forecasts) -> pd.DataFrame:
    inside, outside = found.squared_errors(found.fitted), found.squared_errors(found.held_out)
    years, parts = np.isfinite(inside["trend"]).sum(axis=1), []
    for name in found.fitted:
        error, nothing = known_mean(inside[name]), np.full(len(years), np.nan)
        terms = 0.0 * years if name == "trend" else found.terms.get(name, nothing)
        spare = np.where((years > terms + 1) & (error > 0), years - terms - 1, np.nan)
        columns = {
            "region": found.history.regions,
            "method": name,
            "years": years,
            "terms": terms,
            "threshold": nothing if name == "classical" else found.threshold.get(name, nothing),
            "aic": years * np.log(error + 0 * spare) + 2 * (terms + 1),
            "adjusted_r2": 1 - ratio(error, known_mean(inside["trend"])) * (years - 1) / spare,
            "in_sample_error": error,
            "held_out_error": known_mean(outside[name]),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def methods_table(found: Forecasts, scores: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(index=pd.Index(list(found.fitted), name="method"))
    for sample, forecasts in (("in_sample", found.fitted), ("held_out", found.held_out)):
        errors = np.array([known_mean(e, (0, 1)) for e in found.squared_errors(forecasts).values()])
        table[f"{sample}_error"], table[f"{sample}_reduction"] = (
            errors,
            1 - ratio(errors, errors[0]),
        )
    by_method = scores.groupby("method")
    for name in ("aic", "adjusted_r2", "terms"):
        table[name] = by_method[name].mean()
    for statistic in ("median", "std", "max"):
        table[f"held_out_{statistic}"] = by_method["held_out_error"].agg(statistic)
    table["regions_best"] = _best_methods(scores).value_counts().reindex(table.index, fill_value=0)
    return table.reset_index()


def regions_table(
    found: Forecasts, scores: pd.DataFrame, indices: pd.DataFrame, status: pd.Series
) -> pd.DataFrame:
    """`status` has every region of the panel."""
    errors = scores.pivot(index="region", columns="method", values="held_out_error")
    dominant = indices[indices["rank"] == 1].set_index("region")
    table = pd.DataFrame({"status": status})
    table.loc[found.history.regions[np.isnan(found.fitted["trend"]).all(axis=1)], "status"] = (
        "trend-does-not-fit"
    )
    table["dominant_index"], table["correlation"] = dominant["index"], dominant["correlation"]
    table["best_method"] = _best_methods(scores)
    table["held_out_reduction"] = 1 - errors.min(axis=1) / errors["trend"]
    return table.reset_index(names="region")


def indices_table(found: Forecasts) -> pd.DataFrame:
    """The indices that screening keeps in each region, strongest first."""
    order = np.argsort(-np.nan_to_num(abs(found.correlation) * found.kept).round(11), kind="stable")
    region, rank = np.nonzero(np.take_along_axis(found.kept, order, axis=1))
    index = order[region, rank]
    return pd.DataFrame(
        {
            "region": found.history.regions[region],
            "rank": rank + 1,
            "index": np.array(found.history.features, dtype=object)[index],
            "correlation": found.correlation[region, index],
        }
    )


def dominance_table(found: Forecasts, indices: pd.DataFrame) -> pd.DataFrame:
    correlation = pd.DataFrame(found.correlation, columns=found.history.features)
    first = indices["index"][indices["rank"] == 1].value_counts()
    table = (
        correlation.describe()
        .T[["min", "mean", "50%", "std", "max"]]
        .rename(columns={"50%": "median"})
    )
    table = table.add_prefix("correlation_")
    table.insert(0, "regions_kept", found.kept.sum(axis=0))
    table.insert(0, "regions_dominated", first.reindex(table.index, fill_value=0))
    table = table.sort_values(["regions_kept", "regions_dominated"], ascending=False, kind="stable")
    return table.reset_index(names="index")


def outlook_table(found: Forecasts) -> pd.DataFrame:
    """Each method's forecast of the year that is priced, and the spread of its held-out errors."""
    history, year = found.history, found.history.outlook
    parts = [
        pd.DataFrame(
            {"region": history.regions, "year": history.years[year], "method": name}
        ).assign(
            **{"yield": history.yields[:, year]}, forecast=each[:, year], sd=_spread(found, name)
        )
        for name, each in found.fitted.items()
    ]
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def layer_tables(
    found: Forecasts, terms: YieldLayer, method: str, notes: Notes
) -> dict[str, pd.DataFrame]:
    """Premiums by every method, and the sensitivities of those by `method`."""
    history, table = found.history, outlook_table(found).drop(columns="yield")
    trend = found.fitted["trend"][:, history.outlook].repeat(len(found.fitted))
    insured = trend if terms.liability == "trend" else table["forecast"].to_numpy()
    priced = (insured > 0) & (table["sd"] > 0).to_numpy() & table["forecast"].notna().to_numpy()
    table["liability"] = terms.coverage * insured
    table["expected_payout"] = table["premium"] = table["sensitivity"] = np.nan
    if priced.any():
        quote = yield_layer_premium(
            table["forecast"][priced],
            table["sd"][priced],
            terms.coverage,
            terms.layer,
            terms.theta,
            terms.principle,
            insured[priced] if terms.liability == "trend" else None,
        )
        table.loc[priced, list(vars(quote))] = np.column_stack(list(vars(quote).values()))
    own = table[table["method"] == method]
    if len(unpriced := own["region"][own["premium"].isna()]):
        notes.warn(
            f"No premium for {which(unpriced)}: it needs a forecast of "
            f"{history.years[history.outlook]}, a liability above 0 and "
            f"{_FEWEST_ERRORS} held-out years."
        )
    gradient = found.gradient.get(method, np.zeros(found.correlation.shape))
    per_unit = own["sensitivity"].to_numpy()[:, None] * gradient
    usual = known_mean(history.weather, axis=1)
    spread = np.sqrt(known_mean((history.weather - usual[:, None]) ** 2, axis=1))
    sensitivities = {
        "region": history.regions.repeat(len(history.features)),
        "index": np.tile(np.array(history.features, dtype=object), len(history.regions)),
        "yield_per_unit": gradient.ravel(),
        "premium_per_unit": per_unit.ravel(),
        "premium_per_sd": (per_unit * spread).ravel(),
    }
    return {"premiums": table, "sensitivities": pd.DataFrame(sensitivities)}


def restatement_tables(panel: xr.Dataset) -> dict[str, pd.DataFrame]:
    yields = (
        panel[["recorded_yield", "yield"]].reset_coords(drop=True).to_dataframe(["region", "year"])
    )
    mix = (
        panel[["crop_share", "main_crop"]].reset_coords(drop=True).to_dataframe(["region", "crop"])
    )
    return {
        "restated_yields": yields.dropna(how="all").reset_index(),
        "crop_mix": mix[mix["crop_share"] > 0].astype({"main_crop": bool}).reset_index(),
    }


def _spread(found: Forecasts, name: str) -> Floats:
    """Held-out errors as shares of the trend, at the trend of the year that is priced."""
    errors = (found.held_out[name] - found.history.yields) / found.held_out["trend"]
    enough = np.isfinite(errors).sum(axis=1) >= _FEWEST_ERRORS
    spread = np.sqrt(known_mean(errors**2)) * found.fitted["trend"][:, found.history.outlook]
    return np.where(enough, spread, np.nan)


def _best_methods(scores: pd.DataFrame) -> pd.Series:
    ranked = scores.dropna(subset="held_out_error").sort_values("held_out_error", kind="stable")
    return ranked.groupby("region")["method"].first()
