"""Risk measures on arrays. Scenarios lie on the last axis, and larger losses are worse."""

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, as_floats, row_blocks
from agriscale.errors import InputError

__all__ = ["cvar", "evar", "var"]

# Sums of probabilities that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-12


def cvar(losses: ArrayLike, tail: float = 0.1, weights: ArrayLike | None = None) -> Floats:
    """Conditional value at risk: the mean of the worst ``tail`` share of outcomes.

    Parameters
    ----------
    losses : array_like of shape (..., scenarios)
        A missing loss is refused, unless its weight is zero.
    tail : float
        In (0, 1]; 0.1 is CVaR at 90%. The scenario on the edge counts in part.
    weights : array_like, optional
        Relative likelihoods, broadcast against ``losses``. Equal by default.

    Returns
    -------
    float or ndarray of shape (...), in the unit of ``losses``.

    Examples
    --------
    >>> float(cvar([10, 40, 0, 100], tail=0.5))
    70.0
    """
    ranked, probability, _ = _worst_first(losses, tail, weights)
    return (ranked * _share_of_tail(probability, tail)).sum(axis=-1)


def var(losses: ArrayLike, tail: float = 0.1, weights: ArrayLike | None = None) -> Floats:
    """Value at risk: the least loss that is exceeded with a probability of at most ``tail``.

    The arguments are those of :func:`cvar`.

    >>> float(var([1, 2, 3, 4, 5, 6, 7, 8, 9, 10], tail=0.1))
    9.0
    """
    ranked, probability, _ = _worst_first(losses, tail, weights)
    within_reach = (_probability_before(probability) <= tail * (1 + _ROUNDING)) & (probability > 0)
    return np.where(within_reach, ranked, np.inf).min(axis=-1)


def evar(losses: ArrayLike, tail: float = 0.1, weights: ArrayLike | None = None) -> Floats:
    """Entropic value at risk: the infimum over ``t > 0`` of ``t * log(E[exp(loss / t)] / tail)``.

    It lies between CVaR and the worst loss. The arguments are those of :func:`cvar`.
    """
    ranked, probability, _ = _worst_first(losses, tail, weights)
    if tail == 1:
        return (ranked * probability).sum(axis=-1)
    worst = ranked[..., 0]
    gap = np.where(probability > 0, ranked - worst[..., None], 0.0)
    spread = -gap.min(axis=-1)
    gap = gap / np.where(spread > 0, spread, 1.0)[..., None]

    # At the infimum the tilted distribution is -log(tail) away in relative entropy, a distance
    # that grows with the tilt 1/t. Bisect on the tilt's logarithm.
    low, high = np.full(worst.shape, -25.0), np.full(worst.shape, 45.0)
    for _step in range(50):
        middle = (low + high) / 2
        exponent = np.exp(middle)[..., None] * gap
        tilted = probability * np.exp(exponent)
        moment = tilted.sum(axis=-1)
        entropy = (tilted * exponent).sum(axis=-1) / moment - np.log(moment)
        too_far = entropy > -np.log(tail)
        low, high = np.where(too_far, low, middle), np.where(too_far, middle, high)
    return worst + spread * np.minimum(np.log(moment / tail) / np.exp(middle), 0.0)


def tail_weights(losses: ArrayLike, tail: float, weights: ArrayLike | None = None) -> Floats:
    """Each scenario's weight in the CVaR of one sample. Tied losses share theirs.

    Sharing keeps allocations of capital independent of the order of the scenarios.
    """
    ranked, probability, order = _worst_first(losses, tail, weights)
    tie = np.cumsum(np.r_[0, ranked[1:] != ranked[:-1]])
    tie_share = np.bincount(tie, _share_of_tail(probability, tail))
    tie_probability = np.maximum(np.bincount(tie, probability), np.finfo(float).tiny)
    result = np.empty(ranked.shape)
    result[order] = tie_share[tie] * probability / tie_probability[tie]
    return result


def cvar_of_known(losses: Floats, tail: float) -> Floats:
    """The CVaR of each row of a table over its known values; NaN for a row with none."""
    result = np.full(len(losses), np.nan)
    for block in row_blocks(losses):
        known = np.isfinite(losses[block])
        rows = known.any(axis=-1)
        result[block][rows] = cvar(losses[block][rows], tail, known[rows])
    return result


def check_tail(tail: float) -> None:
    if not 0 < tail <= 1:
        raise InputError(
            f"tail must be above 0 and at most 1, got {tail}. "
            "It is the share of worst outcomes: write 0.1 for the worst 10%."
        )


def broadcast_scenarios(weights: ArrayLike | None, **samples: ArrayLike) -> list[Floats]:
    """Check the named samples and their weights, and return them in one shape, weights last."""
    arrays = {name: as_floats(values) for name, values in samples.items()}
    if weights is not None:
        arrays["weights"] = as_floats(weights)
    shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
    lengths = {array.shape[-1] if array.ndim else 0 for array in arrays.values()}
    if len(lengths) > 1 or lengths == {0}:
        raise InputError(f"Put the same scenarios, one or more, on each last axis; got {shapes}.")
    likelihood = arrays.setdefault("weights", np.ones(lengths.pop()))
    if not (np.isfinite(likelihood) & (likelihood >= 0)).all():
        raise InputError("weights must be finite and not negative; use 0 to leave a scenario out.")
    if not likelihood.any(axis=-1).all():
        raise InputError("weights are all zero in a sample; give at least one scenario a weight.")
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        raise InputError(f"The shapes do not broadcast: {shapes}. Make them agree.") from None


def _worst_first(
    losses: ArrayLike, tail: float, weights: ArrayLike | None
) -> tuple[Floats, Floats, np.ndarray]:
    """Losses from worst to best with their probabilities; those of weight zero come last, as 0."""
    check_tail(tail)
    sample, likelihood = broadcast_scenarios(weights, losses=losses)
    counts = likelihood > 0
    if unknown := np.count_nonzero(counts & ~np.isfinite(sample)):
        raise InputError(
            f"losses has {unknown} missing or infinite value(s); drop them or give them weight 0."
        )
    order = np.argsort(np.where(counts, -sample, np.inf), axis=-1, kind="stable")
    ranked = np.take_along_axis(np.where(counts, sample, 0.0), order, axis=-1)
    probability = np.take_along_axis(likelihood, order, axis=-1)
    return ranked, probability / probability.sum(axis=-1, keepdims=True), order


def _probability_before(probability: Floats) -> Floats:
    before = np.zeros(probability.shape)
    np.cumsum(probability[..., :-1], axis=-1, out=before[..., 1:])
    return before


def _share_of_tail(probability: Floats, tail: float) -> Floats:
    return np.clip(tail - _probability_before(probability), 0.0, probability) / tail
