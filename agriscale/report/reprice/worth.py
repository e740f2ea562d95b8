"""The farmer's side: what the contracts do for a loss, and how they compare."""

from typing import Any

import numpy as np
import pandas as pd

from agriscale.arrays import Floats, ratio
from agriscale.report import charts
from agriscale.report.charts import Axis
from agriscale.report.columns import SAMPLES, Column, Format, Sample
from agriscale.report.content import Chart, Section, Table
from agriscale.report.reprice.glossary import INSURED
from agriscale.report.reprice.responses import index_charts
from agriscale.report.reprice.run import Run
from agriscale.report.text import percent

_COVERS = {
    "none": "No cover",
    "contract": "These contracts",
    "regression": "Regression",
    "indemnity": "Indemnity",
}
_MEASURES: dict[str, tuple[str, Format]] = {
    "price": ("Premium, at the loading on what was paid", "rate"),
    "cvar_reduction": ("Protection: tail risk removed", "share"),
    "missed_payouts": ("Bad years with no payout", "share"),
    "needless_payouts": ("Payouts in years with no loss", "share"),
    "frequency": ("Years with a payout", "share"),
    "basis_risk": ("Basis risk: root mean square of loss less payout", "share"),
    "certainty_equivalent_gain": ("Gain in certainty equivalent", "rate"),
    "share_of_perfect_cover": ("That gain, against perfect cover at a fair price", "share"),
    "mean": ("Net loss: mean", "share"),
    "deviation": ("Net loss: standard deviation", "share"),
    "semi_deviation": ("Net loss: semi-deviation", "share"),
    "skewness": ("Net loss: skewness", "number"),
    "kurtosis": ("Net loss: kurtosis", "number"),
    **{
        f"{name.lower()}_{level}": (f"Net loss: {name} at {level}%", "share")
        for level in (95, 99)
        for name in ("VaR", "CVaR", "EVaR")
    },
}


def section(run: Run) -> Section:
    sample: Sample = "held-out" if run.is_tested else "in-sample"
    loss, paid, premium, weight = _region_years(run)
    has_cover = weight.sum() > 0 and paid.any()
    blocks = [
        _net_loss(run, sample, loss, loss - paid + premium, weight) if has_cover else None,
        _payout_against_loss(run, sample, loss, paid, weight) if has_cover else None,
        _frontier(run),
        _yardsticks(run),
        *index_charts(run),
        _performance(run, "held-out"),
        _performance(run, "in-sample"),
    ]
    introduction = (
        "A loss is the shortfall of the yield below its trend. "
        * bool(run.season)
        + f"Tail risk is a region's mean loss in its worst {100 * run.tail:g}% of years (CVaR), "
        "and protection is the share of it that cover removes, net of the premium."
    )
    return Section("worth", "What the cover is worth", blocks, introduction)


def _region_years(run: Run) -> Floats:
    """Loss, payout, premium and exposure of each scored region-year; held out if any is."""
    rows = run.charted
    if run.is_tested:
        paid, premium = (run.values(f"heldout_{name}", rows) for name in ("payout", "premium"))
    else:
        paid, premium = run.values("payout", rows), run.contracts["premium"].to_numpy()[rows, None]
    tables = np.array(
        np.broadcast_arrays(run.values("loss", rows), paid, premium, run.exposure[rows, None])
    )
    return tables[:, np.isfinite(tables).all(axis=0) & (tables[3] > 0)]


def _quantiles(values: Floats, weight: Floats, levels: Any) -> Floats:
    return np.quantile(values, levels, weights=weight, method="inverted_cdf")


def _net_loss(run: Run, sample: Sample, loss: Floats, net: Floats, weight: Floats) -> Chart:
    longest = max(min(100, len(loss) / 2), 2)
    periods = np.append(np.geomspace(1.25, longest, 80), min(20, longest))
    bare, covered = (_quantiles(values, weight, 1 - 1 / periods) for values in (loss, net))
    figure = charts.figure(
        [
            charts.line("No cover", periods[:-1], bare[:-1], charts.VERMILION, "dashdot"),
            charts.line("With cover", periods[:-1], covered[:-1], **charts.SAMPLE_STYLES[sample]),
        ],
        Axis("Reached once in", "region-years", log=True, ticks=[1, 2, 5, 10, 20, 50, 100]),
        Axis("Loss", INSURED, "share"),
    )
    caption = (
        f"The loss that comes once in {periods[-1]:g} region-years is {percent(bare[-1])} without "
        f"cover, and {percent(covered[-1])} after the payout and the whole premium. Regions weigh "
        f"by their sum insured.{run.charting_note}"
    )
    return Chart("net_loss", "Loss with and without cover", figure, caption, sample)


def _payout_against_loss(
    run: Run, sample: Sample, loss: Floats, paid: Floats, weight: Floats
) -> Chart:
    top = float(loss.max()) or 1.0
    band = np.ceil(loss / top * 12).astype(int)
    size, enough = np.bincount(band, weight), np.bincount(band) >= 5
    x, y = (ratio(np.bincount(band, weight * values), size)[enough] for values in (loss, paid))
    figure = charts.figure(
        [
            charts.cloud("A region-year", loss, paid, charts.SKY if run.is_tested else charts.PALE),
            charts.line("Payout = loss", [0, top], [0, top], charts.INK, "dot"),
            charts.line("Mean payout", x, y, **charts.SAMPLE_STYLES[sample], marked=True),
        ],
        Axis("Loss", INSURED, "share"),
        Axis("Payout", INSURED, "share"),
    )
    caption = (
        "Perfect cover would lie on the dotted line; the scatter about it is basis risk. The dots "
        f"are a sample of at most 1,200.{run.charting_note}"
    )
    return Chart("payout_against_loss", "Payout against loss", figure, caption, sample)


def _frontier(run: Run) -> Chart | None:
    traces = []
    for sample in ("in-sample", "held-out"):
        if len(rows := run.rows_of("frontier", sample=sample)):
            x, y = [0, *rows["premium"]], [rows["cvar_before"].iloc[0], *rows["cvar_after"]]
            style = charts.SAMPLE_STYLES[sample]
            traces.append(charts.line(SAMPLES[sample], x, y, **style, marked=True))
    if not traces:
        return None
    book = run.summary["portfolio"]
    rate = book["premium"] / book["exposure"] if book["exposure"] else 0.0
    figure = charts.figure(
        traces,
        Axis("Mean premium", INSURED, "share"),
        Axis("Tail risk", INSURED, "share"),
        rules=[charts.Rule("This run", x=rate, dash="dot")],
    )
    caption = (
        "The book designed again under other caps on the premium; tail risk includes the whole "
        "premium. Where a curve is flat, more premium buys nothing."
    )
    return Chart("frontier", "Risk against premium", figure, caption)


def _yardsticks(run: Run) -> Chart | None:
    sample: Sample = "held-out" if run.is_tested else "in-sample"
    rows = run.rows_of("performance", sample=sample, measure="cvar_reduction")
    if rows.empty:
        return None
    covers = list(_COVERS)[1:]
    values = rows.set_index("cover")["value"].reindex(covers)
    colours = [charts.SAMPLE_STYLES[sample]["colour"], charts.PALE, charts.PALE]
    figure = charts.ranking(
        [_COVERS[cover] for cover in covers],
        [("Protection", values, colours)],
        Axis("Protection", "% of tail risk", "share"),
    )
    figure["data"][0] |= {"text": list(map(percent, values)), "width": 0.5, "textangle": 0}
    caption = (
        "The regression pays each region's predicted loss above "
        f"{100 * run.settings['validation']['strike']:g}%, at its own premium. Indemnity pays the "
        "loss itself for the same premium as these contracts: no index can beat it."
    )
    return Chart("yardsticks", "Protection beside two yardsticks", figure, caption, sample)


def _performance(run: Run, sample: Sample) -> Table | None:
    rows = run.rows_of("performance", sample=sample)
    if rows.empty:
        return None
    cells: dict[str, dict[str, str]] = {measure: {} for measure in _MEASURES}
    for row in rows[rows["measure"].isin(list(_MEASURES))].to_dict("records"):
        label, format_ = _MEASURES[row["measure"]]
        show = "{:z.2f}".format if format_ == "number" else Column("", format_).show
        cell = show(row["value"]) if pd.notna(row["value"]) else "n/a"
        if row["standard_error"] > 0:
            cell += f" ± {show(row['standard_error'])}"
        cells[row["measure"]] |= {"measure": label, row["cover"]: cell}
    columns = {"measure": Column("Measure", "text")} | {k: Column(v) for k, v in _COVERS.items()}
    caption = (
        "± is one standard error, from resampling whole years. Premium, basis risk and net loss "
        "are shares of the sum insured; net loss counts a good year as a gain. Each cover is "
        "priced at the loading times what it paid."
    )
    table = pd.DataFrame([row for row in cells.values() if row], columns=list(columns))
    folded = sample == "in-sample" and run.is_tested
    title = "The yardsticks in figures"
    return Table(f"performance-{sample}", title, table, columns, caption, sample, True, folded)
