"""The insurer's side: what the whole book pays, and the capital that it needs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from agriscale.report import charts
from agriscale.report.charts import Axis, Note, Rule
from agriscale.report.columns import Column, Sample
from agriscale.report.content import Chart, Section, Table
from agriscale.report.reprice import glossary, reinsurance
from agriscale.report.reprice.printed import joint_design, saved_share
from agriscale.report.reprice.run import Run
from agriscale.report.text import brief, percent

_NAMED_YEARS, _MOST_BARS, _MOST_POINTS = 5, 15, 300
_SOURCES: dict[str, Sample] = {"historical": "in-sample", "simulated": "simulated"}


def section(run: Run) -> Section:
    if not run.summary["regions"].get("ok"):
        return Section("portfolio", "Portfolio", [])
    blocks = [
        _payouts(run),
        _exceedance(run),
        _capital(run),
        *_bootstrap(run),
        _return_periods(run),
        _joint_saving(run),
        _groups(run),
        *reinsurance.blocks(run.summary["portfolio"], run.tables),
    ]
    return Section("portfolio", "Portfolio", blocks, " ".join(_introduction(run)))


def yearly_payouts(run: Run) -> pd.DataFrame:
    paid = run.dataset["portfolio_payout"]
    return pd.DataFrame({"year": paid["year"].values, "payout": paid.values})


def _introduction(run: Run) -> Iterator[str]:
    book, settings = run.summary["portfolio"], run.settings["portfolio"]
    beyond = "expected payout" if settings["capital"] == "expected-payout" else "premium caps"
    yield (
        f"Capital is what the book pays, on average, in its worst {100 * settings['tail']:g}% of "
        f"years, beyond its {beyond}."
    )
    if book.get("diversification_benefit") is not None:
        saving = percent(book["diversification_benefit"])
        yield f"It is {saving} less than the regions would need alone."
    if book.get("objective") is not None:
        yield f"The contracts were designed jointly: {joint_design(book)}."
    if simulated := book.get("simulated"):
        yield (
            f"In {simulated['years']:,} simulated years the 1-in-200 payout is "
            f"{brief(simulated['payout_1_in_200'])}, which takes a capital of "
            f"{brief(simulated['capital_1_in_200'])}; the premiums do not use these."
        )
        if not simulated["agrees_with_history"]:
            yield "The simulation disagrees with the record, so treat it with care."


def _payouts(run: Run) -> Chart:
    years, book = yearly_payouts(run), run.summary["portfolio"]
    worst = years[years["payout"] > 0].nlargest(_NAMED_YEARS, "payout")
    if len(years) <= _MOST_POINTS:
        colours = np.where(years.index.isin(worst.index), charts.VERMILION, charts.PALE).tolist()
        trace = charts.bars("Payout", years["year"], years["payout"], colours)
    else:
        trace = charts.line("Payout", years["year"], years["payout"], charts.PALE)
    named = ", ".join(f"{year} ({brief(paid)})" for year, paid in worst.itertuples(index=False))
    figure = charts.figure(
        [
            trace,
            charts.line(
                "A year's premium",
                years["year"].iloc[[0, -1]],
                [book["premium"]] * 2,
                charts.INK,
                "dot",
            ),
        ],
        Axis("Year", "", "year"),
        Axis("Payout", run.money, "money"),
        notes=[Note(str(year), year, paid) for year, paid in worst.itertuples(index=False)],
    )
    figure["data"][0]["showlegend"] = False
    caption = f"Today's contracts and sums insured, on each year's index. The worst years: {named}."
    return Chart("payouts", "Payouts by year", figure, caption, "in-sample", wide=True)


def _exceedance(run: Run) -> Chart:
    curves = run.tables.get("exceedance")
    if curves is None:
        paid = np.sort(yearly_payouts(run)["payout"].dropna())[::-1]
        periods = len(paid) / np.arange(1, len(paid) + 1)
        curves = pd.DataFrame({"source": "historical", "return_period": periods, "payout": paid})
    traces = []
    for source, curve in curves.sort_values("return_period").groupby("source"):
        kept = len(curve) - np.unique(np.geomspace(1, len(curve), _MOST_POINTS).round().astype(int))
        x, y = curve[["return_period", "payout"]].iloc[kept].to_numpy().T
        if source == "simulated":
            traces.append(charts.line("Simulated", x, y, **charts.SAMPLE_STYLES["simulated"]))
        else:
            traces.append(charts.points("Historical, in sample", x, y, charts.GREY, 6))
    book = run.summary["portfolio"]
    figure = charts.figure(
        traces,
        Axis("Return period", "years", log=True, ticks=_periods(curves["return_period"].max())),
        Axis("Payout", run.money, "money", from_zero=True),
        rules=[Rule("Premium", y=book["premium"], dash="dot")],
    )
    caption = "The payout that is reached once in so many years. "
    if len(traces) > 1:
        caption += "Simulated years come from a model, and go beyond what the record can confirm."
        return Chart("exceedance", "Exceedance curve", figure, caption)
    caption += f"The record has {book['years']:,} years, and says nothing of rarer ones."
    return Chart("exceedance", "Exceedance curve", figure, caption, "in-sample")


def _periods(longest: float) -> list[float]:
    steps = (1, 2, 5) if longest <= 500 else (1,)
    return [step * 10.0**power for power in range(7) for step in steps]


def _capital(run: Run) -> Chart:
    groups, axis = run.rows_of("groups"), Axis("Capital", run.money, "money")
    if len(groups):
        rows = groups.nlargest(_MOST_BARS, "capital")
        series = [
            ("In the book", rows["capital"], charts.SLATE),
            ("On its own", rows["standalone_capital"], charts.PALE),
        ]
        figure = charts.ranking(rows["group"].replace("", "(none)").tolist(), series, axis)
        cut = f" The {len(rows)} largest of {len(groups):,} groups." * (len(rows) < len(groups))
        caption = f"The gap between the bars is what the rest of the book saves that group.{cut}"
        return Chart("capital", "Capital by group", figure, caption, "in-sample")
    rows = run.contracts.dropna(subset="capital").nlargest(_MOST_BARS, "capital")
    figure = charts.ranking(
        rows["region"].tolist(), [("Capital", rows["capital"], charts.SLATE)], axis
    )
    total = run.summary["portfolio"]["capital"]
    held = f" hold {percent(rows['capital'].sum() / total)} of it" if total else " are shown"
    caption = f"The job names no groups. The {len(rows)} regions with the most capital{held}."
    return Chart("capital", "Capital by region", figure, caption, "in-sample")


def _bootstrap(run: Run) -> Iterator[Chart]:
    book = run.summary["portfolio"]
    for name, variable in (("premium", "boot_total_premium"), ("capital", "boot_capital")):
        if variable not in run.dataset or book.get(f"{name}_low") is None:
            continue
        low, high, draws = book[f"{name}_low"], book[f"{name}_high"], run.dataset[variable].values
        figure = charts.figure(
            [charts.histogram("Replicates", draws)],
            Axis(name.capitalize(), run.money, "money"),
            Axis("Replicates", "count", "count"),
            rules=[Rule("", x=low), Rule("", x=high), Rule("This run", x=book[name], dash="solid")],
            height=300,
        )
        caption = (
            f"The book priced again on {len(draws):,} resamples of the years, with the trend and "
            f"the index held fixed. The dashed lines hold {run.level} of them: {brief(low)} to "
            f"{brief(high)}."
        )
        title = f"Bootstrap spread of the {name}"
        yield Chart(f"bootstrap_{name}", title, figure, caption, "in-sample")


def _return_periods(run: Run) -> Table | None:
    rows = run.rows_of("return_periods")
    if rows.empty:
        return None
    wide = rows.pivot_table("payout", "return_period", "source")
    columns = {"return_period": Column("Once in", "count", "years")} | {
        source: Column("Payout", "money", run.money, _SOURCES[source]) for source in wide
    }
    caption = "No figure is given for a period longer than its sample of years."
    return Table("return_periods", "Payouts by return period", wide.reset_index(), columns, caption)


def _joint_saving(run: Run) -> Table | None:
    savings = run.summary["portfolio"].get("joint_saving") or {}
    names = {"capital": "Capital", "premium": "Premium", "net_risk": "Farmers' net tail risk"}
    rows, columns = {"figure": list(names.values())}, {"figure": Column("Saving in", "text")}
    samples: dict[str, Sample] = {"held_out": "held-out", "in_sample": "in-sample"}
    for key, sample in samples.items():
        if saving := savings.get(key):
            rows[key] = [f"{brief(saving[n])} ({saved_share(saving, n, 2)})" for n in names]
            columns[key] = Column("Saving", "money", run.money, sample)
    if len(columns) == 1:
        return None
    caption = (
        "Against designing each region on its own. Net tail risk is the bottom line, since a "
        "lower premium also buys less cover."
    )
    return Table(
        "joint_saving", "What the joint design saves", pd.DataFrame(rows), columns, caption
    )


def _groups(run: Run) -> Table | None:
    groups = run.rows_of("groups")
    if groups.empty:
        return None
    rows = groups.nlargest(60, "exposure")
    caption = "The largest; groups.csv has them all." if len(rows) < len(groups) else ""
    columns = glossary.columns(run)["groups"]
    return Table(
        "groups", "The groups in figures", rows, columns, caption, "in-sample", folded=True
    )
