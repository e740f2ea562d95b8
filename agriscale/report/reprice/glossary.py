"""The columns of a reprice job's tables, and the words for its statuses."""

from agriscale.report.columns import Column, Columns
from agriscale.report.reprice.run import Run

INSURED = "% of sum insured"
STATUSES = {
    "ok": "covered",
    "no-cover": "no contract on this index is worth its premium",
    "infeasible": "no contract meets the job's limits",
    "too-few-years": "too few years have both a loss and an index",
    "no-weather": "no season has complete weather",
    "no-index": "no year has an index",
    "no-area": "no year has an area",
    "no-exposure": "no year has an exposure",
    "trend-does-not-fit": "the yield trend does not fit",
}


def feature_unit(run: Run, feature: str) -> str:
    unit = run.panel[feature].attrs.get("units", "unknown") if feature in run.panel else "unknown"
    plain = {"unknown": "as in the file", "number of days": "days", "degC day": "°C days"}
    return plain.get(unit, unit.replace("degC", "°C"))


def feature_label(run: Run, feature: str) -> str:
    """Short enough for an axis."""
    about = run.panel[feature].attrs if feature in run.panel else {}
    period = about.get("period", "")
    is_monthly = period and " " not in period and feature[:-3] == about.get("variable")
    return f"{about['variable']}, {period}" if is_monthly else feature


def feature_meaning(run: Run, feature: str) -> str:
    if feature not in run.panel:
        return "mean of the neighbours, as weighted in neighbours.csv"
    return str(run.panel[feature].attrs.get("long_name", feature))


def index_unit(run: Run) -> str:
    model = run.summary["index"]["model"]
    if model == "feature":
        return feature_unit(run, run.features[0])
    return "units of your index" if model == "given" else "index points"


def columns(run: Run) -> dict[str, Columns]:
    """By table."""
    money, index = run.money, index_unit(run)
    premium = Column("Premium", "rate", INSURED)
    return_period = Column("Return period", "number", "years")
    payout = Column("Payout", "money", money)
    return {
        "contracts": {
            "slope": Column("Slope", "number", "share of sum insured per unit of index"),
            "intercept": Column("Intercept", "number", "share of sum insured"),
            "trigger": Column("Trigger", "number", index),
            "exit": Column("Exit", "number", index),
            "max_payout": Column("Limit", "share", INSURED),
            "exposure": Column("Sum insured", "money", money),
            "expected_payout": Column("Expected payout", "rate", INSURED, "in-sample"),
            "capital": Column("Capital", "money", money),
            "premium": premium,
            "premium_low": Column("Premium, low", "rate", f"{run.level} interval"),
            "premium_high": Column("Premium, high", "rate", f"{run.level} interval"),
            "premium_low_error": Column("Its Monte Carlo error", "rate", INSURED),
            "premium_high_error": Column("Its Monte Carlo error", "rate", INSURED),
            "cvar_before": Column("Tail loss, no cover", "share", INSURED, "in-sample"),
            "cvar_after": Column("Tail loss, covered", "share", INSURED, "in-sample"),
            "below_expected_payout": Column("Premium below expected payout", "count", "1 if so"),
            "least_max_cvar": Column("Least max_cvar that can be met", "share", INSURED),
            "frequency": Column("Pays in", "share", "% of years", "in-sample"),
        },
        "protection": {
            "protection": Column("Protection", "share", "% of tail risk", "held-out"),
        },
        "payouts": {"payout": Column("Payout", "money", money, "in-sample")},
        "performance": {
            "value": Column("Value", "number", "share; skewness and kurtosis have no unit"),
            "standard_error": Column("Standard error", "number", "as the value"),
            "amount": Column("Amount", "money", money),
            "reduction": Column("Reduction", "share", "% against no cover"),
            "reduction_error": Column("Standard error", "share", "as the reduction"),
        },
        "basis_risk": {"value": Column("Root mean square", "rate", INSURED)},
        "frontier": {
            "max_premium": Column("Premium cap", "rate", INSURED),
            "premium": premium,
            "expected_payout": Column("Mean payout", "rate", INSURED),
            "cvar_before": Column("Tail loss, no cover", "share", INSURED),
            "cvar_after": Column("Tail loss, covered", "share", INSURED),
            "cvar_reduction": Column("Protection", "share", "% of tail risk"),
        },
        "formula": {
            "normal": Column("Normal", "number", "the feature's unit"),
            "drift": Column("Drift", "number", "the feature's unit a year"),
            "spread": Column("Spread", "number", "the feature's unit"),
            "coefficient": Column("Weight", "number", f"{index} per unit of anomaly"),
            "constant": Column("Constant", "number", index),
        },
        "formula_products": {
            "coefficient": Column("Weight", "number", f"{index} per product of anomalies")
        },
        "neighbours": {"weight": Column("Weight", "share", "% of the neighbours' mean")},
        "penalty_curve": {
            "penalty": Column("Penalty", "number", "no unit"),
            "error": Column("Error", "share", "% of variance, cross-validated"),
        },
        "scree": {
            "share": Column("Share", "share", "% of variance"),
            "cumulative": Column("Cumulative", "share", "% of variance"),
        },
        "dependence": {
            "distance_km": Column("Distance", "count", "km"),
            "kendall_tau": Column("Kendall's tau", "number", "from -1 to 1"),
        },
        "exceedance": {
            "return_period": return_period,
            "probability": Column("Chance", "rate", "% a year"),
            "payout": payout,
        },
        "return_periods": {
            "return_period": return_period,
            "payout": payout,
            "record_low": Column("A record's range, low", "money", money, "simulated"),
            "record_high": Column("A record's range, high", "money", money, "simulated"),
        },
        "groups": {
            "group": Column("Group", "text"),
            "regions": Column("Regions", "count"),
            "exposure": Column("Sum insured", "money", money),
            "premium": Column("Premium", "money", money),
            "expected_payout": Column("Expected payout", "money", money),
            "capital": Column("Capital", "money", money),
            "standalone_capital": Column("Capital on its own", "money", money),
        },
    }
