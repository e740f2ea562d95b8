"""Whether an index follows the losses more closely than it would with its years shuffled."""

import numpy as np

from agriscale.arrays import Floats, known_mean

# Cross-validated predictions share their training years, which widens the score's spread under
# no skill by about the square root of 2. So about one useless index in fifty passes.
LEAST_SKILL = 3.0


def skill_score(index: Floats, loss: Floats) -> float:
    """Their covariance, in standard deviations above its mean over all shuffles of the years.

    Both are (region, year). A shuffle moves all regions together, so a drought that struck
    a thousand of them counts once. The mean and variance over shuffles are exact.
    """
    known = np.isfinite(index + loss)
    years = known.any(axis=0)
    if years.sum() < 3:
        return 0.0
    x, y = (np.where(known, table, np.nan)[:, years] for table in (index, loss))
    x, y = (np.nan_to_num(table - known_mean(table)[:, None]) for table in (x, y))
    # Rows are centred, so the pairings x.T @ y have a mean of zero over shuffles.
    pairings = x.T @ y if x.shape[1] <= len(x) else None
    squares = (pairings**2).sum() if pairings is not None else ((x @ x.T) * (y @ y.T)).sum()
    return float((x * y).sum() / np.sqrt(squares / (x.shape[1] - 1))) if squares > 0 else 0.0
