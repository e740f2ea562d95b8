import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agriscale.actuarial.area_cover import compare_covers
from agriscale.actuarial.drought_put import estimate, evidence, reference_yields

MAYBE = st.just(np.nan)
YEARS = st.tuples(st.floats(0, 100) | MAYBE, st.sampled_from([0, 0, 0, 1, np.nan]))


@given(st.lists(YEARS, min_size=1, max_size=25), st.integers(1, 6))
def test_the_reference_is_the_mean_of_the_last_normal_years_before(record, window):
    expected = []
    for year in range(len(record) + 1):
        normal = [value for value, flag in record[:year] if flag == 0 and value == value]
        expected.append(np.mean(normal[-window:]) if len(normal) >= window else np.nan)
    found = reference_yields(*np.transpose(record), window)
    assert found == pytest.approx(expected, nan_ok=True)


def test_a_district_borrows_only_the_droughts_that_it_lacks():
    yields, drought = np.full((3, 30), 10.0), np.zeros((3, 30))
    for row, left in enumerate([[2, 4, 6, 8, 5], [3], []]):
        yields[row, 10 : 10 + len(left)], drought[row, 10 : 10 + len(left)] = left, 1
    sums = evidence(yields, drought, reference_yields(yields, drought), np.array([0.7])).sum(axis=2)
    found = estimate(sums, sums.sum(axis=0), min_droughts=4)

    pool = np.array([2, 4, 6, 8, 5, 3]) / 10  # in 90 years, so one in 15
    assert found.own_weight == pytest.approx([1, 1 / 4, 0])
    assert found.probability == pytest.approx([5 / 30, 4 / (30 + 45), 4 / (30 + 60)])
    assert found.mean == pytest.approx([0.5, (0.3 + 3 * pool.mean()) / 4, pool.mean()])
    mixed = 3 / 4 * pool.var(ddof=1) + 3 / 16 * (0.3 - pool.mean()) ** 2
    assert found.variance == pytest.approx([0.05, mixed, pool.var(ddof=1)])
    paid = np.maximum(0.7 - pool, 0).mean()
    assert found.empirical[:, 0] == pytest.approx([1.1 / 30, (0.4 + 3 * paid) / 75, 4 * paid / 90])
    assert found.burn[:, 0] == pytest.approx([1.1 / 25, (0.4 + 3 * paid) / 62.5, 4 * paid / 75])


def test_variance_removed_is_measured_on_the_net_yield():
    rng = np.random.default_rng(0)
    area = rng.normal(100, 20, 40)
    farm = 90 + 0.8 * (area - 100) + rng.normal(0, 15, 40)
    found = compare_covers(np.append(farm, np.nan), np.append(area, 1), 0.9, 0.85)
    by_area, by_farm = (
        np.maximum(0.9 * area.mean() - area, 0),
        np.maximum(0.85 * farm.mean() - farm, 0),
    )
    assert found.beta == pytest.approx(np.polyfit(area, farm, 1)[0])
    assert (found.area_premium, found.individual_premium) == pytest.approx(
        (by_area.mean(), by_farm.mean())
    )
    for removed, paid in (
        (found.area_variance_removed, by_area),
        (found.individual_variance_removed, by_farm),
    ):
        assert removed == pytest.approx(farm.var(ddof=1) - (farm + paid).var(ddof=1))


@given(st.integers(0, 1000), st.floats(0.95, 1.6))
def test_a_farm_at_the_critical_beta_gains_nothing(seed, coverage):
    area = np.append(np.random.default_rng(seed).gamma(20, 5, 30), 50)
    critical = compare_covers(area, area, coverage).critical_beta
    assert 0 < critical <= 0.5 + 1e-12
    found = compare_covers(np.outer([0.5, 1, 2], critical * area), area, coverage)
    spread = np.maximum(coverage * area.mean() - area, 0).var(ddof=1)
    assert found.area_variance_removed == pytest.approx([-spread / 2, 0, spread], abs=1e-8)
    assert found.area_variance_predicted == pytest.approx(found.area_variance_removed, abs=1e-8)


def test_cover_that_never_pays_has_no_critical_beta():
    found = compare_covers([9, 12, 10], [10, 11, 10.5], 0.5)
    assert np.isnan(found.critical_beta)
    assert found.area_variance_removed == 0
