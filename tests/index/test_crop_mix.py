import numpy as np
import pytest

from agriscale.errors import InputError
from agriscale.index.crop_mix import restate_crop_mix

YEARS = np.arange(2000, 2012)


@pytest.mark.parametrize("mix", ["smoothed", "current"])
def test_equal_yields_are_restated_as_they_are(mix):
    area = np.random.default_rng(0).uniform(-50, 200, (3, 12, 4)).clip(0)
    yields = np.where(area > 0, 2.0, np.nan)
    np.testing.assert_allclose(restate_crop_mix(yields, area, YEARS, mix=mix).restated, 2)


def test_against_a_farm_by_farm_calculation():
    rng = np.random.default_rng(1)
    area, yields = (
        rng.uniform(0.2, 1, (3, 12, 5)) * [100, 80, 2, 2, 50],
        rng.uniform(1, 5, (3, 12, 5)),
    )
    area[:, 6:, 4], area[2, 3:], area[1, 0, :2] = 0, 0, 0
    result = restate_crop_mix(yields, area, YEARS)
    assert result.is_main.tolist() == [True, True, False, False, False]

    total, weight = np.zeros((2, 12))
    for a, y in zip(area, yields, strict=True):
        at = np.flatnonzero(a[:, :2].any(axis=1))
        a, y = a[at], y[at]
        y = np.c_[y[:, :2], np.average(y[:, 2:4], axis=1, weights=a[:, 2:4])]
        a = np.c_[a[:, :2], a[:, 2:4].sum(axis=1)]
        cubic = np.polynomial.polynomial.polyfit(
            at, a / a.sum(axis=1)[:, None], min(3, len(at) - 1)
        )
        shares = np.polynomial.polynomial.polyval(at, cubic).T.clip(0, 1)
        total[at] += a.sum(axis=1) * np.average(y, axis=1, weights=shares)
        weight[at] += a.sum(axis=1)
    np.testing.assert_allclose(result.restated, total / weight)


def test_the_current_mix_removes_a_trend_that_is_only_a_change_of_crop():
    area = np.stack([YEARS - 1999.0, 2012.0 - YEARS], axis=-1)[None]
    yields = np.ones((1, 12, 1)) * [4.0, 1.0]
    yields[0, 3] = [0, 0]
    yields[0, 4] = np.nan
    result = restate_crop_mix(yields, area, YEARS, mix="current")
    assert result.recorded[-1] > 3 * result.recorded[0]
    np.testing.assert_allclose(result.restated, [*[43 / 13] * 3, 0, np.nan, *[43 / 13] * 7])
    with pytest.raises(InputError, match="negative"):
        restate_crop_mix(-yields, area, YEARS)
