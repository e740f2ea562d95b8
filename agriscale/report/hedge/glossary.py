"""What the columns of a hedge job's tables are called, and their units."""

from collections.abc import Mapping
from typing import Any

from agriscale.report.columns import Column

_MONEY = {
    "budget": "Budget",
    "cost": "Cost",
    "tick": "Tick",
    "limit": "Limit",
    "price": "Esscher price",
    "price_error": "Its Monte Carlo error",
    "burn": "Burn price",
    "burn_error": "Its standard error",
    "burn_as_measured": "Burn, trend left in",
    "history_worst_before": "Worst past season before",
    "history_worst_after": "Worst past season after",
    "believed_cte_before": "CTE before, as believed",
    "believed_cte_after": "CTE after, as believed",
}
_RISKS = {"mean": "Mean loss", "sd": "Standard deviation", "var": "VaR", "cte": "CTE"}
_SAMPLES = {"observed": "observed", "daily_model": "daily model", "simulated": "as used"}
_NUMBERS = {
    "log_likelihood": "Log-likelihood",
    "bic": "BIC",
    "bic_above_best": "BIC above the best",
    "tau": "Kendall's tau",
    "tau_error": "Mean miss in tau",
    "lower_tail": "Cold tail dependence",
    "upper_tail": "Warm tail dependence",
    "df": "Degrees of freedom",
    "ljung_box_p": "Ljung-Box p",
    "ljung_box_squares_p": "Ljung-Box p of squares",
    "ks_distance": "Kolmogorov distance",
}

COLUMNS = {
    **{name: Column(label, "money", "money") for name, label in _MONEY.items()},
    **{name: Column(label) for name, label in _NUMBERS.items()},
    **{
        f"{name}_{when}": Column(f"{label} {when}", "money", "money")
        for name, label in _RISKS.items()
        for when in ("before", "after")
    },
    **{
        f"{name}_{sample}": Column(f"{label}, {words}", unit=unit)
        for name, label, unit in (
            ("mean", "Mean", "degree days"),
            ("sd", "Spread", "degree days"),
            ("correlation", "Correlation", ""),
        )
        for sample, words in _SAMPLES.items()
    },
    "market_price_of_risk": Column("Market price of risk", unit="per °C"),
    "strike": Column("Strike", unit="degree days"),
    "weight": Column("Weight", "share"),
    "variance_removed": Column("Variance removed", "share"),
    "believed_variance_removed": Column("Variance removed, as believed", "share"),
    "history_variance_removed": Column("Variance removed in past seasons", "share"),
    "trend_per_decade": Column("Trend", unit="°C a decade"),
    "periods": Column("Periods", "text", "days"),
    "variance_share": Column("Share of variance", "share"),
    "spread": Column("Parameters moved by up to", "share"),
    "reliability": Column("Trees found", "share"),
    "error": Column("Standard error", "share"),
}


def strategy_name(row: Mapping[str, Any]) -> str:
    kind, _, parts = row["strategy"].partition("-")
    if kind == "local":
        return f"{row['station']} alone"
    return "Your baskets" if kind == "given" else f"{parts} basket{'s' * (parts != '1')}"
