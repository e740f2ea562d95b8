"""What an area-yield job's user should be told before the numbers are trusted."""

import numpy as np
import xarray as xr

from agriscale.arrays import last_known
from agriscale.data.notes import Notes
from agriscale.errors import InputError, counted, some, which
from agriscale.pipelines.area_yield.rating import Rating, rate
from agriscale.pipelines.area_yield.record import build_record, drift, drought_flags
from agriscale.pipelines.area_yield.settings import AreaYieldJob

_STALE_YEARS = 10
_NOTABLE_DRIFT = 0.1  # of the mean yield, over the record
_CURES = {
    "no-data": "no year has both a yield and a drought flag. Check their regions and years",
    "too-few-non-drought-years": "the reference yield needs {put.reference_years} non-drought "
    "years. Give a longer record, or a stricter rule for drought",
    "too-few-years": "the record is shorter than yields.min_years, or has no year with a reference "
    "yield to replay. Give a longer one",
    "trend-does-not-fit": "the trend does not fit. Choose a simpler yields.trend",
    "zero-reference": "the reference yield is 0. See yields.zero_yield",
    "too-few-droughts": "fewer than two droughts were seen, the pool's included. Give a longer "
    "record or a looser rule for drought, or see [pooling]",
    "no-beta": "no beta has these moments, since it needs variance < mean x (upper - mean). Raise "
    "put.beta_upper or put.beta_k",
    "unknown-district": "the yields have no such district. Check its spelling",
    "no-area": "the area is missing. Fill it in",
}


def checked_rating(job: AreaYieldJob, panel: xr.Dataset, notes: Notes) -> Rating:
    n_regions = panel.sizes["region"]
    job.limits.check_result(
        f"The premiums of {n_regions:,} districts and {job.reserves.paths:,} paths",
        12 * n_regions * len(job.put.priced_models) * len(job.put.levels)
        + 10 * job.reserves.paths * job.reserves.years,
        "Lower reserves.paths or reserves.years",
    )
    rating = rate(job, panel, build_record(job, panel, job.yields.trend))
    _check_statuses(job, rating, notes)
    _check_years(job, panel, rating, notes)
    priced, record = rating.status[:, 0] == "ok", rating.record
    rule = job.drought.feature and f" ({job.drought.feature} below {job.drought.below:g})"
    notes.say(
        f"{(record.drought[priced] == 1).sum():,} of {record.known[priced].sum():,} district-years "
        f"are droughts{rule or ''}. {counted(int(priced.sum()), 'district')} can be priced for "
        f"{record.years[-1] + 1}."
    )
    if (pooled := priced & (rating.droughts.own_weight < 1)).any():
        notes.say(
            f"{which(record.regions[pooled], 'district')} saw fewer than "
            f"{job.pooling.min_droughts} droughts, and borrowed the rest from their pool."
        )
    if (free := ((rating.prices[:, 0] == 0) & (rating.value > 0)).any(axis=1)).any():
        notes.warn(
            f"The book's premium is 0 in {which(record.regions[free], 'district')}: under "
            f"{job.put.model}, no drought there reaches the trigger. It is not riskless."
        )
    if not job.book:
        area = "its latest area" if job.yields.area else "an area of 1"
        notes.say(
            f"Without a [book], each district insures {area} at the level {max(job.put.levels):g}."
        )
    if job.yields.trend != "none":
        notes.say(
            f"Yields are restated to the insured year along a {job.yields.trend} trend, those of "
            "the reference too: the contract must use this restated reference."
        )
    return rating


def trend_effect(job: AreaYieldJob, panel: xr.Dataset, rating: Rating, notes: Notes) -> dict:
    """The book's expected payout per unit of liability, with a trend and without one."""
    kept = job.yields.trend == "none"
    other = rate(job, panel, build_record(job, panel, "linear" if kept else "none"))
    raw, restated = (rating, other) if kept else (other, rating)
    growth, t_value = (each[raw.record.status == "ok"] for each in drift(raw.record))
    span = raw.record.known[raw.record.status == "ok"].sum(axis=1)
    drifting = (np.abs(growth) * span > _NOTABLE_DRIFT) & (np.abs(t_value) > 3)
    rates = [
        r.expected_payouts[0] / r.liability if r.liability else np.nan for r in (raw, restated)
    ]
    if kept and drifting.mean() > 0.1:
        typical = float(np.median(growth[drifting]))
        notes.warn(
            f"Yields {'rise' if typical > 0 else 'fall'} by about {abs(typical):.1%} a year in "
            f"{counted(int(drifting.sum()), 'district')}, and are not detrended. Old droughts are "
            f"then measured against today's reference: the book's expected payout is "
            f"{rates[0]:.2%} of its liability, and {rates[1]:.2%} with a linear trend. Set "
            "yields.trend."
        )
    known = growth[np.isfinite(growth)]
    return {
        "kind": job.yields.trend,
        "growth": np.median(known) if known.size else None,
        "rate_without": rates[0],
        "rate_with": rates[1],
    }


def _check_statuses(job: AreaYieldJob, rating: Rating, notes: Notes) -> None:
    def sentence(names: np.ndarray, noun: str, status: str) -> str:
        return f"{which(names, noun)}, {status}: {_CURES[status].format(put=job.put)}."

    regions, own, farmers = rating.record.regions, rating.status[:, 0], rating.farmer_status
    left_out = [sentence(regions[own == s], "district", s) for s in np.unique(own[own != "ok"])]
    if not (own == "ok").any():
        raise InputError(f"No district can be priced. {' '.join(left_out)}")
    for each in left_out:
        notes.warn(f"Not priced: {each}")
    for model, status in list(zip(rating.pricer.models, rating.status.T, strict=True))[1:]:
        if (failed := (own == "ok") & (status != "ok")).any():
            notes.warn(
                f"No {model} price: {sentence(regions[failed], 'district', status[failed][0])}"
            )
    names = rating.farmers["farmer"].to_numpy()
    statuses = [s for s in np.unique(farmers) if s != "ok" and (job.book or s == "no-area")]
    unpriced = [
        sentence(names[farmers == s], "farmer" if job.book else "district", s) for s in statuses
    ]
    if not rating.liability:
        cause = " ".join(unpriced) or "Its areas are all 0. Correct them."
        raise InputError(f"Nothing in the book can be priced. {cause}")
    for each in unpriced:
        notes.warn(f"Left out of the book's totals: {each}")


def _check_years(job: AreaYieldJob, panel: xr.Dataset, rating: Rating, notes: Notes) -> None:
    record, flags, has_yield = rating.record, drought_flags(job, panel), panel["yield"].notnull()
    priced = rating.status[:, 0] == "ok"
    if (unflagged := (has_yield & flags.isnull()).values).any():
        notes.warn(
            f"No drought flag for {counted(int(unflagged.sum()), 'yield')} (in "
            f"{some(panel.year.values[unflagged.any(axis=0)], 8)}). Such a year is left out: it is "
            "neither a drought nor part of a reference yield."
        )
    grown = has_yield.values.cumsum(axis=1)
    within = (grown > 0) & (grown < grown[:, -1:]) & ~has_yield.values
    if (unmeasured := within & (flags == 1).values & priced[:, None]).any():
        notes.warn(
            f"No yield for {counted(int(unmeasured.sum()), 'drought')} inside the record of "
            f"{which(record.regions[unmeasured.any(axis=1)], 'district')}. They are left out; if "
            "the crop failed in them, the premiums are too low."
        )
    both = (has_yield & flags.notnull()).sum("year").values
    if (unfitted := priced & (record.known.sum(axis=1) < both)).any():
        notes.warn(
            f"The trend does not fit some years of {which(record.regions[unfitted], 'district')}, "
            "which are left out. Try another yields.trend."
        )
    latest = last_known(np.where(record.drought == 0, record.years, np.nan))
    if (stale := priced & (latest <= record.years[-1] - _STALE_YEARS)).any():
        notes.warn(
            f"The reference yield is over {_STALE_YEARS} years old in "
            f"{which(record.regions[stale], 'district')}. See reference_last in districts.csv."
        )
