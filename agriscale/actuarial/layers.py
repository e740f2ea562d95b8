"""A reinsurance layer, and the moments of what it pays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agriscale.actuarial.distributions import Distribution
from agriscale.actuarial.mixtures import Loss, Sample, as_distribution
from agriscale.actuarial.quadrature import REMOTE
from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError

__all__ = ["Layer", "layer_mean", "layer_variance"]

_CANCELLED = 1e-5  # a difference this much smaller than its terms has lost too many digits


def divergence(why: str) -> InputError:
    return InputError(
        f"The premium diverges: {why}. Give the layer a limit and a principle that loads its "
        "payout, or take a smaller parameter."
    )


@dataclass(frozen=True)
class Layer:
    """Pays ``share * min(max(loss - attach, 0), limit)``. `limit` is its width, not its top."""

    attach: float = 0.0
    limit: float = np.inf
    share: float = 1.0

    def __post_init__(self) -> None:
        if not (0 <= self.attach < np.inf and self.limit > 0 and 0 < self.share <= 1):
            raise InputError(
                f"{self} needs an attachment of 0 or more, a limit above 0 (inf for none) and a "
                "share above 0 and at most 1."
            )

    @property
    def top(self) -> float:
        return self.attach + self.limit

    def payout(self, loss: ArrayLike) -> Floats:
        return self.share * np.clip(as_floats(loss) - self.attach, 0, self.limit)


def layer_mean(loss: Loss, layer: Layer | None = None) -> float:
    """The expected payout; without a `layer`, the expected loss.

    `loss` is a distribution or a sample, here and in all the premium principles.

    >>> layer_mean([0, 10, 40, 100], Layer(attach=20, limit=50))
    17.5
    """
    distribution = as_distribution(loss)
    _check_moment(distribution, layer, 1)
    return distribution.expectation() if layer is None else _moment(distribution, layer, 1)


def layer_variance(loss: Loss, layer: Layer | None = None) -> float:
    """The variance of the payout. That of a sample has the divisor n."""
    distribution = as_distribution(loss)
    _check_moment(distribution, layer, 2)
    if layer is None:
        return distribution.variance()
    mean, square = (_moment(distribution, layer, order) for order in (1, 2))
    if square - mean**2 > _CANCELLED * square:
        return square - mean**2
    _, paid, probability = payout_nodes(distribution, layer)
    return float(probability @ (paid - mean) ** 2)


def payout_nodes(loss: Distribution, layer: Layer | None) -> tuple[Floats, Floats, Floats]:
    """Losses, their payouts and their probabilities, by which to integrate."""
    values, probability = loss.nodes(() if layer is None else (layer.attach, layer.top))
    values, probability = values[probability > 0], probability[probability > 0]
    return values, values if layer is None else layer.payout(values), probability


def is_unlimited(layer: Layer | None) -> bool:
    return layer is None or layer.limit == np.inf


def check_resolved(loss: Distribution, probability: Floats, contribution: Floats) -> None:
    """Refuse an integral that still gathers weight where probabilities run out of digits."""
    size = np.abs(contribution)
    if not isinstance(loss, Sample) and size[probability < REMOTE].sum() > 1e-7 * size.sum():
        raise divergence("it rests on outcomes too remote to be computed")


def _check_moment(loss: Distribution, layer: Layer | None, order: int) -> None:
    if is_unlimited(layer) and loss.moment_limit <= order:
        raise divergence(f"the loss has no finite {('mean', 'variance')[order - 1]}")


def _moment(loss: Distribution, layer: Layer, order: int) -> float:
    """In closed form, unless the layer is so thin or remote that its terms cancel."""
    if not isinstance(loss, Sample) and loss.moment_limit > order:
        terms = _terms_beyond(loss, layer.attach, layer.attach, order)
        if layer.limit < np.inf:
            terms += [-term for term in _terms_beyond(loss, layer.top, layer.attach, order)]
            terms.append(layer.limit**order * float(loss.survival(layer.top)))
        if sum(terms) >= _CANCELLED * max(map(abs, terms)):
            return layer.share**order * sum(terms)
    _, paid, probability = payout_nodes(loss, layer)
    return float(probability @ paid**order)


def _terms_beyond(loss: Distribution, x: float, attach: float, order: int) -> list[float]:
    """The terms of ``E[(X - attach)**order; X > x]``."""
    beyond, first = float(loss.survival(x)), loss.upper_moment(1, x)
    if order == 1:
        return [first, -attach * beyond]
    return [loss.upper_moment(2, x), -2 * attach * first, attach**2 * beyond]
