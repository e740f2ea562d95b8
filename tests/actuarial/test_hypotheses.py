"""Tests of unit roots and of normality, against `arch` and the tables of Zhu (2015)."""

import numpy as np
import pytest
from scipy import stats

from agriscale.actuarial import normality, unit_roots
from agriscale.actuarial.unit_roots import bandwidth, size_and_power, trend_tests
from agriscale.errors import InputError


@pytest.mark.parametrize("test", unit_roots.TESTS)
@pytest.mark.parametrize("terms", ["constant", "trend"])
def test_the_study_computes_the_statistics_of_the_library(test, terms):
    series = np.random.default_rng(0).normal(size=(2, 40)).cumsum(axis=1)
    for lags in (0, 3):
        expected = [unit_roots.library_test(test, row, lags, terms).stat for row in series]
        np.testing.assert_allclose(unit_roots.statistics_of(test, series, lags, terms), expected)


@pytest.mark.parametrize(
    ("length", "dfgls", "pp", "adf", "kpss"),
    [
        (25, (0.1276, 0.2180), (0.0608, 0.0839), 0.0568, 0.0518),
        (50, (0.0914, 0.3010), (0.0593, 0.1479), 0.0519, 0.0497),
        (100, (0.0670, 0.5326), (0.0526, 0.3591), 0.0505, 0.0502),
        (250, (0.0612, 0.8852), (0.0535, 0.9711), 0.0482, 0.0494),
    ],
)
def test_tables_2_1_to_2_4(length, dfgls, pp, adf, kpss):
    size, power = size_and_power("dfgls", length, 2, replicates=4000, asymptotic=True)
    assert (size, power) == (pytest.approx(dfgls[0], abs=0.015), pytest.approx(dfgls[1], abs=0.05))
    size, power = size_and_power("pp", length, bandwidth(length, 4), replicates=4000)
    assert (size, power) == (pytest.approx(pp[0], abs=0.015), pytest.approx(pp[1], abs=0.03))
    assert size_and_power("adf", length, 2)[0] == pytest.approx(adf, abs=0.03)
    assert size_and_power("kpss", length, 0)[0] == pytest.approx(kpss, abs=0.03)


def test_advice():
    noise = np.random.default_rng(1).normal(size=300)
    cases = {"none": noise, "detrend": noise + 0.01 * np.arange(300), "difference": noise.cumsum()}
    assert [trend_tests(series).advice for series in cases.values()] == list(cases)
    for series in (noise[:11], np.zeros(30)):
        with pytest.raises(InputError):
            trend_tests(series)


def test_p_values_of_table_5_8():
    cramer = [normality.cramer_p_value(w, 11) for w in (0.1006, 0.0848, 0.0377)]
    assert cramer == pytest.approx([0.0955, 0.1600, 0.6924], abs=1e-3)
    assert normality.henze_zirkler_p_value(0.6455, 11, 3) == pytest.approx(0.1506, abs=1e-3)
    correlation = np.array([[1, 0.3513, 0.3864], [0.3513, 1, 0.7873], [0.3864, 0.7873, 1]])
    # The table's H does not follow from its Shapiro-Wilk p-values, so these are set to give it.
    each = 2 * stats.norm.sf(np.sqrt(5.1092 / 2.9393))
    found = normality.royston(np.full(3, each), correlation, 11)
    assert found == pytest.approx((5.1092, 0.1579), abs=2e-3)


def test_normal_samples_mostly_pass_and_a_skewed_one_fails():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(60, 150, 2)) @ [[1, 0.5], [0, 1]]
    p = np.array([[test.p_value for test in normality.normality_tests(x)] for x in samples])
    assert p.shape[1] == 12
    assert (np.abs(p.mean(axis=0) - 0.5) < 0.13).all()
    assert max(test.p_value for test in normality.normality_tests(np.exp(samples[0]))) < 0.01
