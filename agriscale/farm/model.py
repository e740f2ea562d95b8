"""Crops, policies, and the profit of a plan in equally likely scenarios (Liu and others 2006)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from agriscale.arrays import Floats, Mask, as_floats
from agriscale.errors import InputError

PolicyType = Literal["none", "aph", "crc", "cat"]
CAT_COVERAGE, _CAT_PRICE = 0.5, 0.55


@dataclass(frozen=True)
class Policy:
    """`premium` is money per unit area. CAT has its own coverage, 50%.

    With `harvest_price`, a CRC guarantee rises with the market price.
    """

    name: str = "none"
    type: PolicyType = "none"
    coverage: float = 0.0
    premium: float = 0.0
    harvest_price: bool = False

    def __post_init__(self) -> None:
        if self.type not in ("none", "aph", "crc", "cat"):
            raise InputError(f'Policy {self.name!r}: type must be "none", "aph", "crc" or "cat".')
        if not (0 <= self.coverage <= 1 and 0 <= self.premium < np.inf):
            raise InputError(
                f"Policy {self.name!r}: give a coverage from 0 to 1, and a premium of 0 or more."
            )


@dataclass(frozen=True, eq=False)
class Crop:
    """`yields` are (scenario, planting date) and `prices` (scenario). `cost` is per unit area.

    `policies` are the choices: list ``Policy()`` among them to allow no cover.
    """

    area: float
    cost: float
    aph_yield: float
    price_election: float
    yields: Floats
    prices: Floats
    policies: Sequence[Policy] = (Policy(),)

    def __post_init__(self) -> None:
        for name in ("yields", "prices"):
            object.__setattr__(self, name, as_floats(getattr(self, name)))
        if self.yields.ndim != 2 or self.prices.shape != self.yields.shape[:1]:
            raise InputError("Give a crop's yields as (scenario, date) and its prices by scenario.")
        terms = [self.area, self.cost, self.aph_yield, self.price_election]
        if not all(np.isfinite(each).all() for each in (terms, self.yields, self.prices)):
            raise InputError("A crop has a missing value. Leave its scenario out of every crop.")
        if not (self.area > 0 and self.yields.size and self.policies):
            raise InputError("A crop needs an area, a scenario, a date and a policy. Add them.")

    def in_scenarios(self, kept: Mask) -> "Crop":
        return replace(self, yields=self.yields[kept], prices=self.prices[kept])

    def margins(self, policy: Policy) -> Floats:
        """Profit before any indemnity, (scenario, date), with the whole crop on that date."""
        return self.area * (self.yields * self.prices[:, None] - self.cost - policy.premium)

    def shortfalls(self, policy: Policy) -> Floats:
        """Likewise the indemnity before its floor at zero.

        The floor is taken on the whole crop, so a good date offsets a bad one.
        """
        prices = self.prices[:, None]
        if policy.type == "crc":
            insured = np.maximum(prices * policy.harvest_price, self.price_election)
            return self.area * (policy.coverage * self.aph_yield * insured - self.yields * prices)
        terms = {"aph": (policy.coverage, 1.0), "cat": (CAT_COVERAGE, _CAT_PRICE), "none": (0, 0)}
        coverage, share = terms[policy.type]
        return self.area * share * self.price_election * (coverage * self.aph_yield - self.yields)

    def profits_on_one_date(self) -> Floats:
        """(policy, scenario, date)."""
        return np.array(
            [self.margins(p) + np.maximum(self.shortfalls(p), 0) for p in self.policies]
        )


@dataclass(frozen=True, eq=False)
class Plan:
    """For each crop, the position of its policy, and the area on each planting date."""

    policies: Sequence[int]
    areas: Sequence[Floats]


def profits(crops: Sequence[Crop], plan: Plan) -> Floats:
    """The farm's profit in each scenario."""
    total = np.zeros(count_scenarios(crops))
    for crop, chosen, areas in zip(crops, plan.policies, plan.areas, strict=True):
        policy, shares = crop.policies[chosen], as_floats(areas) / crop.area
        if (
            shares.shape != crop.yields.shape[1:]
            or shares.min() < 0
            or abs(shares.sum() - 1) > 1e-6
        ):
            raise InputError("Give an area for each date of a crop, which add up to the crop's.")
        total += crop.margins(policy) @ shares + np.maximum(crop.shortfalls(policy) @ shares, 0)
    return total


def count_scenarios(crops: Sequence[Crop]) -> int:
    if len(counts := {len(crop.prices) for crop in crops}) != 1:
        raise InputError("Give one crop or more, each with the same scenarios.")
    return counts.pop()
