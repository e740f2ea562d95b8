"""The data of each listed region's term sheet, which static/term_sheet.js lays out."""

from typing import Any

import numpy as np

from agriscale.arrays import Floats, Ints, Mask, as_floats
from agriscale.report import charts
from agriscale.report.charts import Axis
from agriscale.report.embedding import significant
from agriscale.report.reprice import glossary
from agriscale.report.reprice.run import Run

_RECENT, _WORST, _MISSED, _CHARTED = 10, 5, 12, 100
_VALUES_AT_ONCE = 400_000
_TERMS = (
    *("slope", "intercept", "trigger", "exit", "max_payout", "exposure", "expected_payout"),
    *("capital", "premium", "premium_low", "premium_high", "frequency"),
)


def term_sheets(run: Run) -> dict[str, Any]:
    """Under "regions", each array has a row for each listed region. The rest is common to all."""
    rows, years = run.listed, run.dataset["year"].values
    counted = np.flatnonzero(np.isfinite(run.values("index", rows[:500])).any(axis=0))
    counted = np.union1d(counted, np.flatnonzero(run.dataset["portfolio_payout"].notnull()))
    recent, charted = counted[::-1][:_RECENT], counted[-_CHARTED:]
    blocks = [
        _history(run, block, recent, charted)
        for block in np.array_split(
            rows, min(len(rows), len(rows) * len(years) // _VALUES_AT_ONCE + 1)
        )
    ]
    regions = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    contracts = run.contracts.iloc[rows]
    regions |= {name: significant(contracts[name], 12) for name in _TERMS}
    regions |= {name: contracts[name].astype(str).tolist() for name in ("region", "status")}
    regions["protection"] = significant(run.protection.by_region[rows], 8)
    return {
        "regions": regions | _coefficients(run, rows),
        "chartedYears": years[charted],
        "chart": _blank_chart(),
        "formula": _formula(run),
        "indexUnit": glossary.index_unit(run),
        "statuses": glossary.STATUSES,
        "loading": run.settings["contract"]["loading"],
        "uncertaintyLoad": run.summary["uncertainty_load"],
        "costOfCapital": run.settings["portfolio"]["cost_of_capital"],
    }


def bad_years(loss: Floats, tail: float) -> Mask:
    """Those with a loss among the row's worst `tail`, as in `missed_payouts`."""
    count = np.maximum(np.ceil(tail * np.isfinite(loss).sum(axis=1) - 1e-9).astype(int), 1)
    edge = -np.take_along_axis(np.sort(-loss, axis=1), count[:, None] - 1, axis=1)
    return (loss >= edge) & (loss > 0)


def _history(run: Run, rows: Ints, recent: Ints, charted: Ints) -> dict[str, np.ndarray]:
    index, loss, paid = (run.values(name, rows) for name in ("index", "loss", "payout"))
    held_out = run.values("heldout_payout", rows) if run.is_tested else np.nan * paid
    year = run.dataset["year"].values + np.zeros(loss.shape)
    by_loss = np.argsort(-loss, axis=1, kind="stable")

    def pick(columns: Ints, *tables: Floats) -> Floats:
        return np.stack([np.take_along_axis(table, columns, axis=1) for table in tables], axis=-1)

    def lines(columns: Ints) -> Floats:
        shown = np.round(pick(columns, loss, paid, held_out), 6)
        return np.concatenate(
            [pick(columns, year), significant(pick(columns, index), 6), shown], -1
        )

    history = {
        "recent": lines(np.broadcast_to(recent, (len(rows), len(recent)))),
        "worst": lines(by_loss[:, :_WORST]),
        "years": np.isfinite(paid).sum(axis=1),
        "chartedLoss": np.round(loss[:, charted], 2),
        "chartedPayout": np.round(paid[:, charted], 2),
    }
    for name, payout in (("", paid), ("HeldOut", held_out)):
        bad = bad_years(loss + 0 * payout, run.tail)
        missed = bad & (payout == 0)
        first = np.argsort(np.where(missed, -loss, np.inf), axis=1, kind="stable")[:, :_MISSED]
        listed = np.round(pick(first, year, loss), 6)
        history[f"missed{name}"] = np.where(
            np.take_along_axis(missed, first, 1)[..., None], listed, np.nan
        )
        history[f"counts{name}"] = np.column_stack([missed.sum(axis=1), bad.sum(axis=1)])
    # The worked example is the year that pays most, so that it exercises the whole contract.
    example = np.argmax(np.nan_to_num(paid, nan=-1), axis=1)[:, None]
    history["example"] = lines(example)[:, 0]
    if run.features and all(feature in run.panel for feature in run.features):
        weather = (
            run.panel[name].isel(region=rows).sel(year=run.dataset["year"]).values
            for name in run.features
        )
        history["weather"] = significant(pick(example, *map(as_floats, weather))[:, 0], 6)
    return history


def _coefficients(run: Run, rows: Ints) -> dict[str, Floats]:
    if not run.features:
        return {}
    names = ("constant", "normal", "drift", "spread", "linear")
    return {name: significant(run.values(f"formula_{name}", rows), 5) for name in names}


def _formula(run: Run) -> dict[str, Any] | None:
    if not run.features:
        return None
    products, about = run.dataset["formula_products"].values, run.summary["index"]
    one, other = np.nonzero(products)
    return {
        "isFeature": about["model"] == "feature",
        "baseYear": about["base_year"],
        "limit": about["limit"],
        "features": [
            [name, glossary.feature_meaning(run, name), glossary.feature_unit(run, name)]
            for name in run.features
        ],
        "products": np.column_stack([one, other, significant(products[one, other], 5)]),
    }


def _blank_chart() -> dict[str, Any]:
    traces = [
        charts.bars("Loss", [], [], charts.ORANGE),
        charts.points("Payout", [], [], charts.INK, 5),
        charts.points("Not known", [], [], charts.GREY, 5, "x-thin-open") | {"hoverinfo": "x+name"},
    ]
    axes = Axis("", "", "year"), Axis("", "% of sum insured", "share", from_zero=True)
    figure = charts.figure(traces, *axes, height=170)
    figure["layout"]["margin"]["t"] = 26
    figure["layout"]["yaxis"] |= {"hoverformat": ".0%"}
    figure["layout"]["yaxis"]["title"] |= {"text": glossary.INSURED}
    return figure
