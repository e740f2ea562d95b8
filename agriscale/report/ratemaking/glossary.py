"""The tables of a ratemaking job, in order: what each holds, and its columns."""

from agriscale.report.columns import Column, Columns

OF_EXPOSURE = "% of exposure"
METHODS = {
    "burn": "Past years as they were",
    "erlang": "I: Erlang mixture",
    "credibility": "II: credibility",
    "group-credibility": "III: credibility in groups",
}


def _texts(*names: str) -> Columns:
    return {name: Column(name.capitalize(), "text") for name in names}


def _rates(**labels: str) -> dict[str, Column]:
    return {name: Column(label, "rate", OF_EXPOSURE) for name, label in labels.items()}


_EXPOSURE = {"exposure": Column("Latest exposure", "money")}
_YEARS = {"years": Column("Years", "count")}
_TESTS = {
    "adf": "ADF",
    "pp": "Phillips-Perron",
    "dfgls": "DF-GLS",
    "kpss": "KPSS",
    "slope": "Slope",
}

TABLES: dict[str, tuple[str, Columns]] = {
    "rates": (
        "Each region's loss cost for next year, without any loading.",
        {
            **_texts("region", "status"),
            **_YEARS,
            **_EXPOSURE,
            **_rates(own_mean="Own mean"),
            "credibility": Column("Credibility", "share"),
            **_rates(rate="Rate"),
            "group": Column("Group", "count"),
        },
    ),
    "groups": (
        "K-means groups by mean loss cost, and credibility within each.",
        {
            "group": Column("Group", "count"),
            "regions": Column("Regions", "count"),
            **_rates(mean="Mean", collective="Collective"),
            "between_variance": Column("Variance between"),
            "within_variance": Column("Variance within"),
        },
    ),
    "backtest": (
        "Mean squared errors of rates from the earlier years, on the later ones.",
        {
            **_texts("method"),
            "weighted_error": Column("Error by exposure"),
            "plain_error": Column("Plain error"),
            "loss_ratio": Column("Losses over rates"),
            "rebalanced_error": Column("Error at the right level"),
        },
    ),
    "layers": (
        "Each layer on each region's loss cost, by each method.",
        {
            **_texts("region", "method", "status"),
            **_rates(
                loss_cost="Mean loss cost",
                expected_payout="Expected payout",
                premium_rate="Premium rate",
            ),
            **_EXPOSURE,
            "premium": Column("Premium", "money"),
        },
    ),
    "description": (
        "Loss costs as they were recorded.",
        {
            **_texts("region"),
            **_YEARS,
            **_rates(mean="Mean", sd="Standard deviation"),
            "skewness": Column("Skewness"),
            "excess_kurtosis": Column("Excess kurtosis"),
            **_rates(var_90="VaR 90%", cte_90="CTE 90%", largest="Largest"),
        },
    ),
    "trend_tests": (
        "On the longest run of consecutive years. KPSS supposes no unit root; the others, one.",
        {
            **_texts("region"),
            **_YEARS,
            **{f"{name}_p": Column(label, "share", "p-value") for name, label in _TESTS.items()},
            "trend": Column("Trend", "share", "a year"),
            **_texts("advice"),
            "tests_agree": Column("DF-GLS and KPSS agree", "text"),
        },
    ),
    "fits": (
        "Distributions by BIC. Compare BIC only within one region and treatment.",
        {
            **_texts("treatment", "family"),
            "bic": Column("BIC"),
            "log_likelihood": Column("Log-likelihood"),
            "fitted": Column("Parameters", "text"),
        },
    ),
    "quantiles": (
        "The points of the QQ and distribution plots.",
        _rates(observed="Observed", fitted="Fitted"),
    ),
    "principles": (
        "Each principle's calibrated parameters, and its root mean squared error on the premiums.",
        {
            **_texts("basis", "principle", "status"),
            **{name: Column(name) for name in ("theta", "a", "b")},
            **_rates(error="Error"),
        },
    ),
    "loadings": (
        "A ladder of layers under each calibrated principle.",
        _rates(
            attach="Attachment",
            limit="Limit",
            expected_payout="Expected payout",
            premium="Premium",
            absolute_loading="Premium less expected payout",
        ),
    ),
    "normality": (
        "Tests at 5% of what the basis `normal` assumes.",
        {
            **_texts("test", "variable"),
            "statistic": Column("Statistic"),
            "p_value": Column("p-value", "share"),
            **_texts("rejected"),
        },
    ),
    "profit": (
        "Simulated present value of the reinsurer's profit. VaR and CTE are of its lower tail.",
        {
            **_texts("principle"),
            **_rates(
                premium="Yearly premium", mean="Mean", sd="Standard deviation", var="VaR", cte="CTE"
            ),
            "chance_of_loss": Column("Chance of a loss", "share"),
        },
    ),
    "profit_quantiles": ("The simulated distribution of profit.", _rates(profit="Profit")),
    "market": (
        "Premiums weighted by the whole book's loss, with their standard errors.",
        {
            **_texts("region"),
            **_rates(
                expected="Expected",
                economic_premium="Economic premium",
                economic_error="Its error",
                layered_premium="With auxiliary layer",
                layered_error="Its error",
                own_esscher_error="Error of own Esscher",
            ),
        },
    ),
    "size_and_power": (
        "Simulated shares of rejections at 5%, when the null is true and when it is false.",
        {
            **_texts("test", "terms"),
            "length": Column("Years", "count"),
            "lags": Column("Lags", "count"),
            "size": Column("Size", "share"),
            "power": Column("Power", "share"),
        },
    ),
}
