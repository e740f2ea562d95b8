"""What makes a study impossible to price, and what its user should be warned of."""

import math

import numpy as np
import pandas as pd

from agriscale.data.notes import Notes
from agriscale.errors import InputError, counted, some, which
from agriscale.index.skill import LEAST_SKILL, skill_score
from agriscale.index.trend import trend_fits
from agriscale.pipelines.reprice.bootstrap import Replicates
from agriscale.pipelines.reprice.design import Design
from agriscale.pipelines.reprice.study import Fit, Study
from agriscale.portfolio.capital import MIN_COUNTED_YEARS, MIN_COVERAGE, counted_years
from agriscale.portfolio.scores import HeldOutScore

_REASONS = {
    "no-weather": "no season has complete weather; check the ids, the outlines and [season]",
    "no-index": "no year has an index",
    "too-few-years": "fewer than min_years = {min_years} years have both a loss and an index",
    "no-area": "no year has an area; fill one in, or remove yields.area",
    "no-exposure": "no year has an exposure",
    "trend-does-not-fit": 'the trend falls under a tenth of the mean yield; try trend = "smooth"',
}


def check_study(study: Study, fit: Fit, notes: Notes) -> None:
    """Judge the inputs by their losses, before any index or contract is fitted."""
    job, book, in_book = study.job, fit.book, fit.status == ""
    left_out = [
        f"{which(study.regions[fit.status == reason])} left out as {reason}: "
        f"{_REASONS[reason].format(min_years=job.min_years)}."
        for reason in sorted(set(fit.status[~in_book]))
    ]
    if not in_book.any():
        raise InputError(f"No region can be priced. {' '.join(left_out)}")
    if not book.exposure[in_book].any():
        raise InputError("Every region has an exposure of 0. Check the area or exposure column.")
    for sentence in left_out:
        notes.warn(sentence)
    notes.say(f"{in_book.sum():,} of {counted(len(in_book), 'region')} can be priced.")

    if fit.trend is not None:
        unfit = (
            np.isfinite(study.outcome) & ~trend_fits(study.outcome, fit.trend) & in_book[:, None]
        )
        if unfit.any():
            notes.warn(
                f"The trend is under a tenth of the mean yield in {counted(unfit.sum(), 'year')} "
                f"of {which(study.regions[unfit.any(axis=1)])}, "
                'whose losses are left missing. yields.trend = "smooth" stays positive.'
            )
    _check_years(study, fit, notes)
    _check_region_columns(study, fit, notes)
    _check_size(study, fit, notes)


def _check_size(study: Study, fit: Fit, notes: Notes) -> None:
    settings, (n_regions, n_years) = study.job.bootstrap, study.outcome.shape
    study.job.limits.check_result(
        f"The results of {n_regions:,} regions and {counted(settings.replicates, 'replicate')}",
        settings.replicates * (3 * n_regions + n_years) + 6 * n_regions * n_years,
        "Lower bootstrap.replicates",
    )
    indexed = int(np.isfinite(fit.book.index).any(axis=0).sum())
    if settings.replicates and settings.block_years > max(indexed // 4, 1):
        raise InputError(
            f"bootstrap.block_years = {settings.block_years} leaves under four blocks in {indexed} "
            f"years, so intervals would be far too narrow. Keep it to {indexed // 4} or less."
        )
    if study.stride > 1:
        notes.say(
            f"The book is large, so one region in {study.stride} stands for it where the pooling "
            "and the uncertainty load are chosen, and in the frontier, the yardsticks and the "
            "tables of performance and basis risk."
        )


def _check_region_columns(study: Study, fit: Fit, notes: Notes) -> None:
    in_book, settings, shares = fit.status == "", study.job.portfolio, study.given_shares
    if study.groups is not None and (blank := in_book & (study.groups == "")).any():
        notes.warn(
            f"Column {settings.group!r} is empty for {which(study.regions[blank])}, which "
            "groups.csv lists as one group without a name."
        )
    if shares is None:
        return
    source = f"portfolio.share = {settings.share!r}"
    if (unusable := in_book & ~(np.isfinite(shares) & (shares >= 0))).any():
        raise InputError(
            f"{source} is missing or negative for {which(study.regions[unusable])}. Give every "
            "region a share of capital of 0 or more."
        )
    if not shares[in_book].any():
        raise InputError(f"{source} is 0 for every region. Give some region a share of capital.")
    if (uninsured := in_book & (shares > 0) & (fit.book.exposure == 0)).any():
        raise InputError(
            f"{source} gives capital to {which(study.regions[uninsured])} with an exposure of 0, "
            "where no premium can pay for it. Set those shares to 0."
        )
    notes.say(f"Capital is shared in proportion to {settings.share!r}.")


def _check_years(study: Study, fit: Fit, notes: Notes) -> None:
    job, in_book = study.job, fit.status == ""
    has_index, has_loss = (np.isfinite(t[in_book]) for t in (fit.book.index, fit.book.loss))
    counts = counted_years(has_index, fit.book.exposure[in_book])
    require_counted_years(int(counts.sum()))
    if (no_index := has_loss.any(axis=0) & ~has_index.any(axis=0)).any():
        notes.say(f"No region has an index in {some(study.years[no_index], 8)}.")
    if (partial := has_index.any(axis=0) & ~counts).any():
        notes.warn(
            f"Capital leaves out {counted(partial.sum(), 'year')} in which under "
            f"{MIN_COVERAGE:.0%} of the exposure has an index: {some(study.years[partial], 8)}."
        )
    if gaps := int((~has_index & has_index.any(axis=0)).sum()):
        notes.warn(
            f"{counted(gaps, 'region-year')} lack an index that other regions have. They play no "
            "part in that region's contract or expected payout."
        )
    thin = job.contract.tail * (has_index & has_loss).sum(axis=1) < 1 - 1e-9
    if thin.any():
        notes.warn(
            f"contract.tail = {job.contract.tail:g} holds less than one year in "
            f"{which(study.regions[in_book][thin])}, so their "
            "contracts answer to the single worst year. Widen the tail, or give more years."
        )
    if job.portfolio.tail * counts.sum() < 1 - 1e-9:
        notes.warn(
            f"portfolio.tail = {job.portfolio.tail:g} holds less than one year of the "
            f"{counts.sum()}, so capital is that of the single worst year. Widen the tail, or give "
            "more years."
        )


def require_counted_years(count: int) -> None:
    if count < MIN_COUNTED_YEARS:
        raise InputError(
            f"Capital needs {MIN_COUNTED_YEARS} years in which {MIN_COVERAGE:.0%} of the exposure "
            f"has an index, and there are {count}. Give more years, or leave out the regions with "
            "short records (see min_years and `where`)."
        )


def check_design(study: Study, design: Design, contracts: pd.DataFrame, notes: Notes) -> None:
    _check_skill(study, design, notes)
    priced, status = design.priced, contracts["status"].to_numpy()
    if np.isfinite(priced.slope).any():
        require_counted_years(int(np.isfinite(priced.capital.portfolio_payout).sum()))
    if (status == "infeasible").any():
        notes.warn(_why_infeasible(contracts[status == "infeasible"]))
    if (charged := (status == "no-cover") & (priced.premium > 0)).any():
        notes.warn(
            f"A given share of capital is charged to {which(study.regions[charged])} with no cover."
        )
    if (status == "no-cover").any() and not ((status == "ok").any() or design.withheld):
        notes.warn("No region gets any cover: on this index no contract is worth its premium.")
    if (cheap := contracts["below_expected_payout"].to_numpy() == 1).any():
        notes.warn(
            f"The premium is below the expected payout in {which(study.regions[cheap])}, "
            "through the loading or a negative share of capital."
        )


def _why_infeasible(rows: pd.DataFrame) -> str:
    outcome = "They are infeasible: no premium, and no part in the capital."
    if "least_max_cvar" not in rows:
        return (
            f"The given share of capital alone costs more than contract.max_premium in "
            f"{which(list(rows['region']))}. {outcome}"
        )
    rows = rows.sort_values("least_max_cvar", ascending=False, kind="stable")
    needs = [
        f"{region} could meet {math.ceil(least * 1e4) / 1e4:g}"
        if math.isfinite(least)
        else f"{region} cannot pay its share of capital"
        for region, least in zip(rows["region"], rows["least_max_cvar"], strict=True)
    ]
    return (
        f"{counted(len(rows), 'region')} cannot meet contract.max_cvar within "
        f"contract.max_premium: {some(needs)}. {outcome} The column least_max_cvar of "
        "contracts.csv has the least limit of each."
    )


def _check_skill(study: Study, design: Design, notes: Notes) -> None:
    fit, skill = design.fit, design.fit.skill
    if skill is None:
        # A given index was not cross-validated, so its score needs no allowance for that.
        skill = design.rules.terms.sign * skill_score(
            fit.book.index[:: study.stride], fit.signed_loss[:: study.stride]
        )
        if skill < -2:
            other = "down" if study.job.contract.direction == "up" else "up"
            notes.warn(
                f'The index points away from the losses. Set contract.direction = "{other}".'
            )
        elif skill < 2:
            notes.warn(
                "The index shows no skill: it follows the losses little better than it would with "
                "its years shuffled. Any cover on it rests on chance."
            )
    elif skill < LEAST_SKILL:
        outcome = "No cover is offered" if design.withheld else "Its cover rests on chance"
        notes.warn(
            "The index shows no skill: on years that it was not fitted on, it follows the losses "
            f"little better than shuffled weather would (score {skill:.1f}, under "
            f"{LEAST_SKILL:g}). {outcome}. Try other features, another season or more years."
        )


def check_replicates(replicates: Replicates, n_in_book: int, notes: Notes) -> int:
    """Count the cases of a region without a contract in a replicate."""
    if unsettled := int((~replicates.converged).sum()):
        notes.warn(
            f"The joint design did not converge in {unsettled:,} of "
            f"{counted(len(replicates.converged), 'bootstrap replicate')}. They count with the "
            "best contracts found, which keep every limit."
        )
    if unsolved := int(replicates.unsolved.sum()):
        notes.warn(
            f"In {unsolved:,} of {n_in_book * len(replicates.unsolved):,} cases a region had no "
            "contract in a bootstrap replicate: it was infeasible, or none of its years was drawn. "
            "Its interval comes from its other replicates."
        )
    return unsolved


def check_validation(score: HeldOutScore, unscored: int, notes: Notes) -> None:
    if unscored:
        notes.warn(
            f"{counted(unscored, 'held-out region-year')} are not scored: without them the region "
            "had too few years, or no feasible contract."
        )
    if score.cvar_reduction < 0:
        notes.warn(
            "On held-out years these contracts made the farmers' tail risk worse. Do not sell "
            "them on this index."
        )
    if score.loss_ratio > 1:
        notes.warn(
            f"On held-out years the contracts paid {score.loss_ratio:.2f} times their premiums: "
            "they are priced too low."
        )
