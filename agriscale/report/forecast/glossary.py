"""The tables of a forecast job: what each holds, and its columns."""

from agriscale.report.columns import Column, Columns

YIELD, SQUARED, OF_LIABILITY = "yield's unit", "yield's unit squared", "% of liability"
_METHOD = {"method": Column("Method", "text")}
_ERRORS = {
    "in_sample_error": Column("Squared error", unit=SQUARED, sample="in-sample"),
    "held_out_error": Column("Squared error", unit=SQUARED, sample="held-out"),
}
_FIT = {
    "terms": Column("Terms"),
    "aic": Column("AIC"),
    "adjusted_r2": Column("Adjusted R²", "share"),
}
_REDUCTION = Column("Trend's error removed", "share", sample="held-out")
_FORECAST = {name: Column(name.capitalize(), unit=YIELD) for name in ("yield", "forecast")}

TABLES: dict[str, tuple[str, Columns]] = {
    "methods": (
        "Errors are means over region-years; terms, AIC and adjusted R² over regions. Methods that "
        "share their terms between regions have no AIC.",
        {
            **_METHOD,
            **_ERRORS,
            "in_sample_reduction": Column("Trend's error removed", "share", sample="in-sample"),
            "held_out_reduction": _REDUCTION,
            **_FIT,
            "regions_best": Column("Regions where best", "count"),
        },
    ),
    "regions": (
        "A region's best method is picked on the same held-out years, which flatters it.",
        {
            "region": Column("Region", "text"),
            "status": Column("Status", "text"),
            "dominant_index": Column("Dominant index", "text"),
            "correlation": Column("Its correlation"),
            "best_method": Column("Best method", "text"),
            "held_out_reduction": _REDUCTION,
        },
    ),
    "forecasts": ("Each year's yield, and its forecast from a fit without that year.", _FORECAST),
    "scores": ("Each method in each region.", _FIT | _ERRORS),
    "outlook": (
        "Forecasts from the fit on all years, with the spread of the held-out errors.",
        _FORECAST | {"sd": Column("Standard deviation", unit=YIELD, sample="held-out")},
    ),
    "indices": ("The indices that screening keeps in each region, strongest first.", {}),
    "dominance": (
        "How many regions keep each index, and its correlation with yield over regions.",
        {
            "index": Column("Index", "text"),
            "regions_kept": Column("Kept in", "count"),
            "regions_dominated": Column("Strongest in", "count"),
            **{f"correlation_{k}": Column(f"Correlation, {k}") for k in ("min", "median", "max")},
        },
    ),
    "premiums": (
        "The layer on a normal yield about each method's forecast.",
        {
            "expected_payout": Column("Expected payout", "rate", OF_LIABILITY),
            "premium": Column("Premium", "rate", OF_LIABILITY),
            "sensitivity": Column("Sensitivity", unit="premium per unit of yield"),
        },
    ),
    "sensitivities": (
        "How the forecast and the premium move with each index, the others staying as they are.",
        {"premium_per_sd": Column("Premium per standard deviation", "rate", OF_LIABILITY)},
    ),
    "restated_yields": ("Yields over all crops as recorded, and restated to the recent mix.", {}),
    "crop_mix": (
        "Each crop's share of the recent years' area.",
        {"crop_share": Column("Share", "share")},
    ),
}
