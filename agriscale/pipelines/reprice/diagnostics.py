"""The index as tables: its formula, and the evidence on how it was chosen."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.index.components import fit_components
from agriscale.index.formula import Formula
from agriscale.pipelines.reprice.design import Design
from agriscale.pipelines.reprice.study import Study
from agriscale.weather.geography import kendall_by_distance, neighbour_weights


def index_tables(study: Study, design: Design) -> dict[str, pd.DataFrame]:
    fit = design.fit
    tables: dict[str, pd.DataFrame] = {}
    if fit.formula is not None:
        tables |= _formula_tables(study, fit.formula, fit.status == "")
    if fit.curve:
        tables["penalty_curve"] = pd.DataFrame(fit.curve.items(), columns=["penalty", "error"])
    if study.job.index_is_fitted:
        tables["scree"] = _scree(study, design)
    if study.places is not None:
        rng = np.random.default_rng(study.job.seed)
        distance, tau = kendall_by_distance(fit.signed_loss, study.places, rng)
        pairs = pd.DataFrame({"distance_km": distance, "kendall_tau": tau})
        tables["dependence"] = pairs.sort_values("distance_km", ignore_index=True)
        if study.job.mars.bandwidth_km:
            weights = neighbour_weights(study.places, study.job.mars.bandwidth_km).tocoo()
            region, neighbour = study.regions[weights.row], study.regions[weights.col]
            tables["neighbours"] = pd.DataFrame(
                {"region": region, "neighbour": neighbour, "weight": weights.data}
            )
    return tables


def index_figures(study: Study, design: Design) -> dict[str, Any]:
    job, fit = study.job, design.fit
    model = "mars" if job.uses_mars else "given" if job.scenarios else job.index.model
    figures = {
        "model": model,
        "features": study.features,
        "skill": fit.skill,
        "withheld": design.withheld,
    }
    if fit.formula is not None:
        figures |= {"base_year": fit.formula.scaling.base_year, "limit": fit.formula.scaling.limit}
    if fit.curve:
        figures["penalty"] = min(fit.curve, key=fit.curve.__getitem__)
    return figures


def with_formula(dataset: xr.Dataset, study: Study, formula: Formula) -> xr.Dataset:
    scaling, by_feature = formula.scaling, ("region", "feature")
    return dataset.assign(
        formula_constant=("region", formula.constant),
        formula_normal=(by_feature, scaling.normal),
        formula_drift=(by_feature, scaling.drift),
        formula_spread=(by_feature, scaling.spread),
        formula_linear=(by_feature, formula.linear),
        formula_products=(("feature", "other_feature"), formula.products),
    ).assign_coords(dict.fromkeys(("feature", "other_feature"), np.array(study.features, object)))


def _formula_tables(study: Study, formula: Formula, in_book: np.ndarray) -> dict[str, pd.DataFrame]:
    features, scaling = np.array(study.features, dtype=object), formula.scaling
    arrays = {
        "normal": scaling.normal,
        "drift": scaling.drift,
        "spread": scaling.spread,
        "coefficient": formula.linear,
    }
    linear = {
        "region": study.regions[in_book].repeat(len(features)),
        "feature": np.tile(features, in_book.sum()),
        **{name: array[in_book].ravel() for name, array in arrays.items()},
        "constant": formula.constant[in_book].repeat(len(features)),
    }
    one, other = np.nonzero(formula.products)
    products = {
        "feature": features[one],
        "other_feature": features[other],
        "coefficient": formula.products[one, other],
    }
    return {"formula": pd.DataFrame(linear), "formula_products": pd.DataFrame(products)}


def _scree(study: Study, design: Design) -> pd.DataFrame:
    settings, stride = study.job.mars, len(study.regions) // 5000 + 1
    shares = fit_components(
        study.weather[design.fit.status == ""][::stride],
        study.years,
        min_max=settings.scaling == "min-max",
        detrend=study.job.index.detrend,
        lagged=settings.bandwidth_km is not None,
    ).shares
    return pd.DataFrame(
        {"component": 1 + np.arange(len(shares)), "share": shares, "cumulative": shares.cumsum()}
    )
