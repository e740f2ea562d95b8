"""Credibility rates for the book and within groups, and their test on later years."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agriscale.actuarial.credibility import (
    Credibility,
    buhlmann_straub,
    kmeans_groups,
    prior_factors,
)
from agriscale.arrays import Floats, Ints, known_mean, ratio
from agriscale.data.notes import Notes
from agriscale.pipelines.ratemaking.inputs import Record
from agriscale.pipelines.ratemaking.settings import RatemakingJob


@dataclass(frozen=True)
class Rating:
    book: Credibility
    a: Floats
    b: Floats
    group: Ints  # -1 for a region without experience
    group_rate: Floats
    group_credibility: Floats
    groups: list[dict[str, Any]]


def rate(job: RatemakingJob, record: Record, fitted_variance: Floats | None) -> Rating:
    """`fitted_variance` is that of each region's Erlang mixture, or NaN where it has none."""
    x, settings = record.loss_cost, job.credibility
    exposure = record.exposure if settings.is_weighted else 1 + 0 * x
    mean, group = known_mean(x), np.full(len(x), -1)
    group[record.count > 0] = kmeans_groups(mean[record.count > 0], settings.group_count)
    a, b = record.a, record.b
    if job.factors_are_fitted and fitted_variance is not None:
        plain = np.where(record.count > 1, known_mean((x - mean[:, None]) ** 2), np.nan)
        variance = np.where(np.isnan(fitted_variance), plain, fitted_variance)
        a, b = prior_factors(mean, variance / known_mean(1 / exposure), group)

    book = buhlmann_straub(x, exposure, a, b)
    rates, credibility, rows = book.rate.copy(), book.credibility.copy(), []
    for number in range(group.max() + 1):
        inside = group == number
        row = {"group": number + 1, "regions": int(inside.sum()), "mean": mean[inside].mean()}
        # A group of one, or one in which no region has two years, keeps the book's rates.
        if inside.sum() > 1 and record.count[inside].max() > 1:
            fit = buhlmann_straub(x[inside], exposure[inside], a[inside], b[inside])
            rates[inside], credibility[inside] = fit.rate, fit.credibility
            row |= structure(fit)
        rows.append(dict.fromkeys(["group", "regions", "mean", *structure(book)], np.nan) | row)
    return Rating(book, a, b, group, rates, credibility, rows)


def structure(fit: Credibility) -> dict[str, float]:
    return {key: getattr(fit, key) for key in ("collective", "between_variance", "within_variance")}


def chosen(job: RatemakingJob, rating: Rating) -> tuple[Floats, Floats]:
    """The rates and the credibility that the job asks for."""
    if job.credibility.groups:
        return rating.group_rate, rating.group_credibility
    return rating.book.rate, rating.book.credibility


def check_rating(job: RatemakingJob, rating: Rating, notes: Notes) -> None:
    estimate = rating.book.unfloored_between_variance
    if np.isnan(estimate):
        notes.warn("Only one region has experience, so its rate is its own mean.")
    elif estimate < 0:
        notes.warn(
            f"The variance between regions is estimated as negative ({estimate:.3g}), and is taken "
            "as 0: the regions differ no more than chance explains, so own experience gets no "
            "credibility."
        )
    alike = [row["group"] for row in rating.groups if row["between_variance"] == 0]
    if alike and job.credibility.groups:
        notes.say(f"In {len(alike)} of the groups the variance between regions is 0.")


def rates_table(job: RatemakingJob, record: Record, rating: Rating, growth: Floats) -> pd.DataFrame:
    rates, credibility = chosen(job, rating)
    return pd.DataFrame(
        {
            "region": record.regions,
            "credibility": credibility,
            "rate": rates,
            "status": np.select(
                [record.count == 0, record.count == 1], ["no-experience", "one-year"], "ok"
            ),
            "years": record.count,
            "own_mean": rating.book.own_mean,
            "exposure": record.latest_exposure,
            "group": pd.Series(rating.group + 1, dtype="Int64").where(rating.group >= 0),
            "a": rating.a,
            "b": rating.b,
            "trend": growth,
        }
    )


def backtest(job: RatemakingJob, past: Record, rating: Rating, later: Record) -> pd.DataFrame:
    """Score rates from the `past` on the later years of the regions that had experience."""
    weighted = buhlmann_straub(past.loss_cost, past.exposure)
    pooled = np.average(past.book_loss_cost, weights=past.book_exposure)
    rates = {
        "credibility": chosen(job, rating)[0],
        "own-mean": weighted.own_mean,
        "own-plain-mean": known_mean(past.loss_cost),
        "book-mean": np.full(len(past.regions), pooled),
        "buhlmann": buhlmann_straub(past.loss_cost).rate,
        "buhlmann-straub": weighted.rate,
        "group-credibility": rating.group_rate,
    }
    rows, columns = np.nonzero(np.isfinite(later.loss_cost) & (past.count > 0)[:, None])
    actual, size = later.loss_cost[rows, columns], later.exposure[rows, columns]
    scores = []
    for name, each in rates.items():
        squares, level = (each[rows] - actual) ** 2, ratio(size @ actual, size @ each[rows])
        scores.append(
            {
                "method": name,
                "weighted_error": np.average(squares, weights=size),
                "plain_error": squares.mean(),
                "loss_ratio": float(level),
                "rebalanced_error": np.average((level * each[rows] - actual) ** 2, weights=size),
                "region_years": len(rows),
            }
        )
    return pd.DataFrame(scores)
