"""The screened regressions as their definitions read, refitted with scikit-learn."""

import numpy as np
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

THRESHOLDS = np.arange(1, 21) / 20


def predictions(x, y, new, method, thresholds, most):
    """For one new row, at each threshold. Thresholds that keep the same columns share a fit."""
    varies = np.ptp(x, axis=0) > 0
    scaler = StandardScaler().fit(x[:, varies])
    x, new = scaler.transform(x[:, varies]), scaler.transform(new[None, varies])
    if method == "pcasr":
        x, new = _components(x, new)
    strength = np.abs((x / np.linalg.norm(x, axis=0)).T @ (y - y.mean())) / y.std() / len(y) ** 0.5
    order = np.argsort(-strength.round(11), kind="stable")[: None if method == "pcasr" else most]
    counts = [int((strength[order] >= threshold).sum()) for threshold in thresholds]
    by_count = {0: y.mean()}
    for count in set(counts) - {0}:
        kept, row = x[:, order[:count]], new[:, order[:count]]
        if method == "spcar":
            kept, row = _components(kept, row)
        by_count[count] = LinearRegression().fit(kept, y).predict(row)[0]
    return [by_count[count] for count in counts]


def leave_one_out(x, y, method):
    most = (len(y) - 1) // 2
    return np.array(
        [
            predictions(
                np.delete(x, year, 0), np.delete(y, year), x[year], method, THRESHOLDS, most
            )
            for year in range(len(y))
        ]
    )


def _components(x, new):
    pca = PCA(0.85, svd_solver="full").fit(x)
    return pca.transform(x), pca.transform(new)
