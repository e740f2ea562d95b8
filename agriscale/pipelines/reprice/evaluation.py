"""The tables that say what the contracts are worth, in sample or on held-out years."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agriscale.arrays import Floats, known_mean, ratio
from agriscale.engine.draws import draw_years
from agriscale.pipelines.reprice.design import Design
from agriscale.pipelines.reprice.offers import Offers, compared_offers, cover_tables
from agriscale.pipelines.reprice.study import Study
from agriscale.portfolio import performance
from agriscale.portfolio.scores import rescaled_premium, score_held_out
from agriscale.risk import cvar_of_known

Row = dict[str, Any]
_SHAPES = ("skewness", "kurtosis")  # they have no unit, and do not move with the premium
_HEADLINES = (
    "missed_payouts",
    "needless_payouts",
    "certainty_equivalent_gain",
    "share_of_perfect_cover",
)


@dataclass(frozen=True)
class Evaluation:
    """Rows of performance.csv, basis_risk.csv and frontier.csv, and figures for the summary."""

    performance: list[Row]
    basis_risk: list[Row]
    frontier: list[Row]
    headlines: Row


def evaluate(study: Study, design: Design, offers: Sequence[Offers] | None) -> Evaluation:
    """`offers` are the compared ones of the folds. Without them it scores the design in sample."""
    sample = "in-sample" if offers is None else "held-out"
    scorer = _Scorer(study, design, offers or [compared_offers(study, design, study.all_years)])
    if not (scorer.scored.any(axis=1) * scorer.exposure).any():
        return Evaluation([], [], [], {})
    tables = (scorer.performance(), scorer.basis_risk(), scorer.frontier())
    rows, basis_risk, frontier = ([{"sample": sample} | row for row in each] for each in tables)
    own = {row["measure"]: row["value"] for row in rows if row["cover"] == "contract"}
    headlines = {name: own[name] for name in _HEADLINES}
    return Evaluation(rows, basis_risk, frontier, headlines)


class _Scorer:
    def __init__(self, study: Study, design: Design, offers: Sequence[Offers]) -> None:
        fit = design.fit.sample(study.stride)
        self.job, self.offers, self.book = study.job, offers, fit.book
        self.insured = float(np.nansum(design.fit.book.exposure))
        self.terms, self.exposure = study.job.contract, np.nan_to_num(self.book.exposure)
        contract = cover_tables(offers, "contract", self.terms.max_payout)
        self.scored = np.isfinite(self.book.loss + contract[0])
        self.loss, self.signed = (self._scored(t) for t in (self.book.loss, fit.signed_loss))
        years = self.scored.any(axis=0)
        resamples = range(self.job.validation.resamples if years.any() else 0)
        self.draws = np.array([draw_years(self.job.seed, n, years) for n in resamples], dtype=float)

    def performance(self) -> Iterator[Row]:
        paid, premium = self._cover("contract")
        expected = known_mean(paid)
        scored_share = self.exposure[self.scored.any(axis=1)].sum() / self.exposure.sum()
        covers = {
            "none": (0 * paid, 0 * paid),
            "contract": (paid, premium),
            "regression": self._cover("regression"),
            "indemnity": (
                performance.best_indemnity(self.loss, expected, self.terms.max_payout),
                premium,
            ),
        }
        for cover, (paid, premium) in covers.items():
            premium = rescaled_premium(paid, premium, self.exposure, self.terms.loading)
            values, draws = self._distribution(paid, premium)
            if cover == "none":
                bare, bare_draws = values, draws
            for name, value in values.items():
                row = {
                    "cover": cover,
                    "measure": name,
                    "value": value,
                    "standard_error": _deviation(draws[name]),
                }
                if name not in _SHAPES:
                    row["amount"] = value * self.insured * scored_share
                if cover != "none" and name not in (*_SHAPES, "price", "mean"):
                    # Tails are taken above the uninsured mean, so that no origin flatters them.
                    is_tail = "var" in name
                    row["reduction"] = _reduction(bare[name], value, is_tail * bare["mean"])
                    spread = _reduction(bare_draws[name], draws[name], is_tail * bare_draws["mean"])
                    row["reduction_error"] = _deviation(spread)
                yield row
            for name, value in self._protection(paid, premium).items():
                yield {"cover": cover, "measure": name, "value": value}

    def basis_risk(self) -> Iterator[Row]:
        local, shared = self._cover("local")[0], self._cover("global")[0]
        sold = shared
        pairs = {"variable": (self.loss, local), "contract": (local, shared)}
        if self.offers[0].reference_index is not None:
            sold = self._cover("global", on_reference=True)[0]
            pairs["spatial"] = (shared, sold)
        common = 0 * (sold + local)
        parts = {
            k: performance.distance(a + common, b, self.exposure) for k, (a, b) in pairs.items()
        }
        total = performance.distance(self.loss + common, sold, self.exposure)
        for part, value in (
            parts | {"overlap": total - sum(parts.values()), "total": total}
        ).items():
            yield {"part": part, "value": value}

    def frontier(self) -> Iterator[Row]:
        terms = self.terms
        for cap in sorted(set(terms.frontier)):
            paid, premium = self._cover(cap)
            score = score_held_out(
                self.loss, paid, premium, self.exposure, terms.tail, terms.loading
            )
            risk = cvar_of_known(self.loss - paid + premium, terms.tail)
            yield {
                "max_premium": cap,
                "premium": self._mean(premium),
                "expected_payout": self._mean(paid),
                "cvar_before": performance.book_mean(
                    cvar_of_known(self.loss, terms.tail), self.exposure
                ),
                "cvar_after": performance.book_mean(risk, self.exposure),
                "cvar_reduction": score.cvar_reduction,
            }

    def _distribution(self, paid: Floats, premium: Floats) -> tuple[Row, dict[str, Floats]]:
        """The net loss's figures; and the same on resampled years, each with its own premium."""
        net = self.signed - paid + premium
        values = {"price": self._mean(premium)} | performance.describe(net, self.exposure)
        if not len(self.draws):
            return values, dict.fromkeys(values, np.empty(0))
        draws = performance.describe_resampled(net, self.exposure, self.draws)
        price = self.terms.loading * self._mean(paid, self.draws)
        shift = price - self._mean(premium, self.draws)
        moved = {
            name: figure + shift
            for name, figure in draws.items()
            if name == "mean" or "var" in name
        }
        return values, draws | moved | {"price": price}

    def _protection(self, paid: Floats, premium: Floats) -> Row:
        terms, settings, exposure = self.terms, self.job.validation, self.exposure
        missed, needless = performance.missed_and_needless(self.loss, paid, exposure, terms.tail)
        income = 1 + settings.other_income - self.signed
        perfect = income + self.loss - known_mean(self.loss)[:, None]
        bare, insured, ideal = (
            performance.certainty_equivalent(table, exposure, settings.risk_aversion)
            for table in (income, income + paid - premium, perfect)
        )
        score = score_held_out(self.loss, paid, premium, exposure, terms.tail, terms.loading)
        return {
            "cvar_reduction": score.cvar_reduction,
            "missed_payouts": missed,
            "needless_payouts": needless,
            "frequency": self._mean(np.sign(paid)),
            "basis_risk": performance.distance(self.loss, paid, exposure),
            "certainty_equivalent_gain": insured - bare,
            "share_of_perfect_cover": float(ratio(insured - bare, ideal - bare)),
        }

    def _cover(self, cover: str | float, *, on_reference: bool = False) -> tuple[Floats, Floats]:
        paid, premium = cover_tables(
            self.offers, cover, self.terms.max_payout, on_reference=on_reference
        )
        return self._scored(paid), self._scored(premium)

    def _scored(self, table: Floats) -> Floats:
        return np.where(self.scored, table, np.nan)

    def _mean(self, table: Floats, draws: Floats | None = None) -> Any:
        totals, sizes = self.exposure @ np.nan_to_num(table), self.exposure @ np.isfinite(table)
        return (
            float(ratio(totals.sum(), sizes.sum()))
            if draws is None
            else ratio(draws @ totals, draws @ sizes)
        )


def _reduction(before: Any, after: Any, origin: Any) -> Any:
    return ratio(before - after, before - origin)[()]


def _deviation(draws: Floats) -> float:
    known = draws[np.isfinite(draws)]
    return float(known.std(ddof=1)) if len(known) > 1 else np.nan
