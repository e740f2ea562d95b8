"""What the index responds to, and the evidence on how it was fitted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from agriscale.arrays import ratio
from agriscale.index.skill import LEAST_SKILL
from agriscale.report import charts
from agriscale.report.charts import Axis
from agriscale.report.columns import SAMPLES
from agriscale.report.content import Chart, Section
from agriscale.report.reprice.glossary import INSURED, feature_label
from agriscale.report.reprice.run import Run

_MOST_FEATURES, _BANDS = 12, 20
_BASIS_PARTS = {
    "variable": "What the index misses",
    "contract": "One contract for all",
    "spatial": "Distance to the gauge",
    "overlap": "Overlap of the parts",
    "total": "Total",
}


def index_charts(run: Run) -> Iterator[Chart | None]:
    if run.exposure[run.charted].sum() > 0:
        yield _response(run)
        yield _loss_by_index(run)


def diagnostics(run: Run) -> Section:
    skill = run.summary["index"]["skill"]
    introduction = (
        ""
        if skill is None
        else f"On years that it was not fitted on, the index follows the losses {skill:.1f} "
        "standard deviations more closely than it does with the years shuffled. A score of "
        f"{LEAST_SKILL:g} counts as skill."
    )
    blocks = [_basis_risk(run), _dependence(run), _scree(run), _penalty_curve(run)]
    return Section("diagnostics", "Diagnostics", blocks, introduction)


def _response(run: Run) -> Chart | None:
    if run.summary["index"]["model"] in ("given", "feature"):
        return None
    by_range = run.settings.get("mars", {}).get("scaling") == "min-max"
    step, measure = (0.25, "a quarter of its range") if by_range else (2, "two standard deviations")
    weights = run.exposure[run.charted]
    linear = np.average(run.values("formula_linear", run.charted), axis=0, weights=weights)
    curve = np.diag(run.dataset["formula_products"].values)
    low, high = (z * linear + z**2 * curve for z in (-step, step))
    order = np.argsort(-np.maximum(abs(low), abs(high)), kind="stable")[:_MOST_FEATURES]
    figure = charts.ranking(
        [feature_label(run, run.features[number]) for number in order],
        [("When low", low[order], charts.ORANGE), ("When high", high[order], "#5b3f99")],
        Axis("Change", "index points"),
    )
    cut = f" The {len(order)} strongest of {len(low)} features." * (len(order) < len(low))
    caption = (
        f"Each feature moved by {measure}, with the others at their normal; the mean over regions. "
        f"A bar to the right raises the payout.{cut}"
    )
    return Chart("response", "What the index responds to", figure, caption, "in-sample")


def _loss_by_index(run: Run) -> Chart:
    index, loss, paid = (run.values(name, run.charted) for name in ("index", "loss", "payout"))
    known = np.isfinite(index + loss + paid)
    # Ranks within each region, since an index may differ in its unit between regions.
    ranks = pd.DataFrame(np.where(known, index, np.nan)).rank(axis=1).to_numpy()
    place = ratio(ranks - 0.5, known.sum(axis=1, keepdims=True))[known]
    band = (place * _BANDS).astype(int)
    weight = np.broadcast_to(run.exposure[run.charted, None], known.shape)[known]
    size = np.bincount(band, weight)
    x, mean_loss, mean_paid = (
        ratio(np.bincount(band, weight * values), size)[size > 0]
        for values in (place, loss[known], paid[known])
    )
    figure = charts.figure(
        [
            charts.line("Mean loss", x, mean_loss, charts.VERMILION, marked=True),
            charts.line(
                "Mean payout", x, mean_paid, **charts.SAMPLE_STYLES["in-sample"], marked=True
            ),
        ],
        Axis("Index", "percentile within its region", "share"),
        Axis("Loss and payout", INSURED, "share", from_zero=True),
        height=380,
    )
    caption = (
        "Each region's years, from its lowest index to its highest. A useless index would leave "
        f"the loss flat.{run.charting_note}"
    )
    return Chart("loss_by_index", "How the loss follows the index", figure, caption, "in-sample")


def _basis_risk(run: Run) -> Chart | None:
    rows = run.rows_of("basis_risk")
    if rows.empty:
        return None
    table = rows.pivot(index="part", columns="sample", values="value")
    table = table.loc[[part for part in _BASIS_PARTS if part in table.index]]
    series = [
        (SAMPLES[sample], table[sample], charts.BLUE if sample == "held-out" else charts.PALE)
        for sample in table
    ]
    figure = charts.ranking(
        [_BASIS_PARTS[part] for part in table.index], series, Axis("Basis risk", INSURED, "share")
    )
    figure["layout"]["showlegend"] = True
    caption = (
        "Root mean square gaps: between the loss and each region's own contract, and between that "
        "and one contract for all regions. The total is that of the one contract."
    )
    return Chart("basis_risk", "Where basis risk comes from", figure, caption)


def _dependence(run: Run) -> Chart | None:
    pairs = run.rows_of("dependence").dropna()
    if pairs.empty:
        return None
    bands = min(15, len(pairs) // 10 + 1)
    means = pairs.groupby(np.arange(len(pairs)) * bands // len(pairs)).mean()
    figure = charts.figure(
        [
            charts.cloud(
                "A pair of regions", pairs["distance_km"], pairs["kendall_tau"], charts.PALE, 800
            ),
            charts.line(
                "Mean", means["distance_km"], means["kendall_tau"], charts.INK, marked=True
            ),
        ],
        Axis("Distance", "km", from_zero=True),
        Axis("Kendall's tau", "-1 to 1", from_zero=True),
    )
    caption = "The slower it falls with distance, the less the book gains by spreading out."
    return Chart("dependence", "How losses move together", figure, caption, "in-sample")


def _scree(run: Run) -> Chart | None:
    rows = run.rows_of("scree").head(40)
    if rows.empty:
        return None
    figure = charts.figure(
        [
            charts.bars("Each component", rows["component"], rows["share"], charts.PALE),
            charts.line(
                "Cumulative", rows["component"], rows["cumulative"], charts.INK, marked=True
            ),
        ],
        Axis(
            "Principal component", "rank", ticks=rows["component"][:: len(rows) // 13 + 1].tolist()
        ),
        Axis("Weather explained", "% of variance", "share"),
    )
    caption = "How many separate patterns the weather features hold."
    return Chart("scree", "Scree plot of the weather", figure, caption, "in-sample")


def _penalty_curve(run: Run) -> Chart | None:
    rows = run.rows_of("penalty_curve")
    if len(rows) < 2:
        return None
    # MARS tries a penalty of 0, which a logarithmic axis cannot show.
    names, is_mars = [f"{p:g}" for p in rows["penalty"]], run.summary["index"]["model"] == "mars"
    figure = charts.figure(
        [charts.line("Error", np.arange(len(rows)), rows["error"], charts.INK, marked=True)],
        Axis("Penalty", "no unit", names=names),
        Axis("Net tail risk", INSURED, "share")
        if is_mars
        else Axis("Squared error", "% of variance", "share"),
    )
    caption = "Cross-validated within the years of the fit. The index " + (
        "takes the best penalty." if is_mars else "averages the penalties, favouring the best."
    )
    return Chart("penalty_curve", "Error against the penalty", figure, caption)
