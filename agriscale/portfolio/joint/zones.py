"""The map step: put one question to every zone, and gather the answers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agriscale.arrays import Floats
from agriscale.contracts import zone
from agriscale.contracts.sample import SortedScenarios
from agriscale.contracts.terms import Terms
from agriscale.contracts.zone import Objective, Tariff
from agriscale.portfolio.blocks import Blocks, writable
from agriscale.portfolio.joint.model import JointModel


class Limits(NamedTuple):
    """On a zone's whole premium, and on its net risk."""

    premium: float
    net_risk: float


@dataclass(frozen=True)
class Answers:
    """The rows of `contracts.zone`, and the book's payout ``S`` by year."""

    rows: Floats
    payout: Floats

    @property
    def lines(self) -> Floats:
        return self.rows[[zone.SLOPE, zone.INTERCEPT]]


@dataclass(frozen=True)
class Zones:
    model: JointModel
    blocks: Blocks

    @property
    def limits(self) -> Limits:
        return Limits(self.model.terms.max_premium, self.model.limit)

    def best(self, objective: Objective, limits: Limits, capital: float) -> Answers:
        """Each zone's best contract. The objective's prices are for the book's payout."""
        prices = objective.prices / self.model.coverage
        return self._ask(zone.LEAST_OBJECTIVE, limits, capital, objective._replace(prices=prices))

    def least_net_risk(self, capital: float) -> Answers:
        """The height is the least net risk within the cap."""
        return self._ask(zone.LEAST_NET_RISK, Limits(self.limits.premium, 0.0), capital)

    def least_premium(self, capital: float) -> Answers:
        """The height is the least premium that meets the limit on the net risk."""
        return self._ask(zone.LEAST_PREMIUM, Limits(0.0, self.limits.net_risk), capital)

    def most_capital(self, limits: Limits) -> float:
        """The capital above which some zone's share of it leaves no contract within the limits."""
        if min(limits) == math.inf:
            return math.inf
        return self.room(-self._ask(zone.LEAST_EXCESS, limits, 0.0).rows[zone.HEIGHT])

    def assess(self, lines: Floats) -> Answers:
        return self._ask(zone.ASSESS, self.limits, 0.0, lines=lines)

    def premium(self, answers: Answers, capital: float) -> Floats:
        charges = self.model.charges
        return answers.rows[zone.PREMIUM] + charges.fixed + charges.per_capital * capital

    def slack(self, answers: Answers, limits: Limits, capital: float) -> Floats:
        """How much each zone's premium could rise within the limits."""
        most = np.minimum(limits.premium, limits.net_risk - answers.rows[zone.RISK])
        return most - self.premium(answers, capital)

    def room(self, slack: Floats) -> float:
        """The capital whose charges would use up the first zone's slack."""
        per_capital = self.model.charges.per_capital
        charged = self.model.members & (per_capital > 0)
        return max(float((slack[charged] / per_capital[charged]).min(initial=math.inf)), 0.0)

    def mean(self, values: Floats) -> float:
        """Weighted by exposure. NaN if a zone of the book has no value."""
        return float((self.model.share * values)[self.model.members].sum())

    def own_total(self, answers: Answers) -> float:
        """The total objective without the cost of the capital ``k``."""
        model, rows = self.model, answers.rows
        own = model.terms.loading * rows[zone.MEAN] + rows[zone.RISK] * (not model.least_premium)
        return self.mean(own) - float((model.rebate * answers.payout).sum())

    def total(self, answers: Answers) -> float:
        model = self.model
        return self.own_total(answers) + model.cost_of_capital * model.capital(answers.payout)

    def worst(self, answers: Answers, of_premium: bool, capital: float) -> float:
        each = self.premium(answers, capital)
        each = each if of_premium else each + answers.rows[zone.RISK]
        return float(each[self.model.members].max())

    def _ask(
        self,
        mode: int,
        limits: Limits,
        capital: float,
        objective: Objective | None = None,
        lines: Floats | None = None,
    ) -> Answers:
        model = self.model
        charge = model.charges.fixed + model.charges.per_capital * capital
        rows = [model.share, limits.premium - charge, limits.net_risk - charge]
        questions = np.array(rows if lines is None else [*rows, *lines])
        objective = objective or Objective(0.0, 0.0, np.zeros(len(model.weights)))
        shared = (model.weights, model.terms, mode, objective, model.charges.tariff)
        answers, paid = zip(*self.blocks.map(_answer_block, questions, *shared), strict=True)
        return Answers(np.hstack(answers), np.vstack(paid).sum(axis=0) / model.coverage)


def _answer_block(
    scenarios: SortedScenarios,
    questions: Floats,
    weights: Floats,
    terms: Terms,
    mode: int,
    objective: Objective,
    tariff: Tariff,
) -> tuple[Floats, Floats]:
    return zone.answer_all(
        writable(scenarios),
        np.array(questions, order="C"),
        np.array(weights),
        terms,
        mode,
        Objective(float(objective.risk), float(objective.loading), np.array(objective.prices)),
        Tariff(np.array(tariff.base), np.array(tariff.room), float(tariff.free), tariff.own_years),
    )
