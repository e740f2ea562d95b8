"""The daily indices against xclim, SciPy and their printed definitions."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from agriscale.weather.index_system import index_system
from agriscale.weather.seasons import Period, TimeAxis
from agriscale.weather.spi import fit_spi, spi
from agriscale.weather.statistics import Feature
from agriscale.weather.windows import Block, find_windows, reduce_windows

YEAR = Period.of_months([1, 12])
DAYS = xr.date_range("2003-01-01", "2004-12-31")
AXIS = TimeAxis(np.array(DAYS.strftime("%Y%m%d"), int), "day")


def weather():
    rng = np.random.default_rng(0)
    mean = 12 - 14 * np.cos(np.arange(len(DAYS)) / 58.1)[:, None] + rng.normal(0, 4, (len(DAYS), 3))
    half = rng.uniform(2, 9, mean.shape)
    rain = rng.gamma(0.7, 9, mean.shape) * (rng.random(mean.shape) < 0.4)
    return {"tmin": mean - half, "tmax": mean + half, "tavg": mean, "rain": rain}


def take(features, season=YEAR):
    """By feature, a (year, place) array, from a record that arrives in blocks of 17 days."""
    windows, values, taken = find_windows(features, AXIS, season), weather(), {}
    blocks = [
        Block(n, n + 17, {k: v[n : n + 17] for k, v in values.items()})
        for n in range(0, len(DAYS), 17)
    ]
    for number, result in sorted(reduce_windows(windows, blocks), key=lambda pair: pair[0]):
        taken.setdefault(windows[number].feature.name, []).append(result)
    return {name: np.array(years) for name, years in taken.items()}


def yearly(daily):
    return daily.resample(time="YS").sum()


LIKE_XCLIM = {
    ("gdd", "tmin tmax", 10): lambda x, w: x.growing_degree_days(w.tavg, "10 degC"),
    ("hdd", "tavg", 18): lambda x, w: x.heating_degree_days(w.tavg, "18 degC"),
    ("cdd", "tavg", 18): lambda x, w: x.cooling_degree_days(w.tavg, "18 degC"),
    ("cat", "tavg", None): lambda x, w: (
        x.growing_degree_days(w.tavg, "0 degC") - x.heating_degree_days(w.tavg, "0 degC")
    ),
    ("crop-heat-units", "tmin tmax", None): lambda x, w: yearly(x.corn_heat_units(w.tmin, w.tmax)),
    ("days-above", "tmax", 30): lambda x, w: x.tx_days_above(w.tmax, "30 degC"),
    ("days-below", "tmin", 0): lambda x, w: x.frost_days(w.tmin),
    ("max", "tmax", None): lambda x, w: x.tx_max(w.tmax),
    ("sum", "rain", None): lambda x, w: x.precip_accumulation(w.rain),
    ("dry-spell", "rain", 1): lambda x, w: x.maximum_consecutive_dry_days(w.rain, "1 mm/d"),
    ("spell-above", "tmax", 25): lambda x, w: x.maximum_consecutive_tx_days(w.tmax, "25 degC"),
    ("rolling-max", "rain", None): lambda x, w: xr.concat(
        [x.max_n_day_precipitation_amount(year, 5) for _, year in w.rain.groupby("time.year")],
        "time",
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("key", "theirs"), LIKE_XCLIM.items(), ids=[key[0] for key in LIKE_XCLIM])
def test_an_index_is_that_of_xclim(key, theirs):
    from xclim import indices

    statistic, names, threshold = key
    days = 5 if statistic == "rolling-max" else 1
    feature = Feature("f", tuple(names.split()), statistic, YEAR, threshold, days=days)
    arrays = {
        k: (("time", "place"), v, {"units": "mm/d" if k == "rain" else "degC"})
        for k, v in weather().items()
    }
    expected = theirs(indices, xr.Dataset(arrays, {"time": DAYS})).transpose("time", "place")
    np.testing.assert_allclose(take([feature])["f"], expected, rtol=1e-9)


def test_capped_degree_days_follow_the_corn_rule_and_rolling_totals_stay_in_their_period():
    june, days = Period.of_months([6]), {k: v[151:181] for k, v in weather().items()}
    taken = take(
        [
            Feature("corn", ("tmin", "tmax"), "gdd", june, 10, 30),
            Feature("driest", ("rain",), "rolling-min", june, days=10),
        ]
    )
    held = [np.minimum(np.maximum(days[name], 10), 30) for name in ("tmin", "tmax")]
    np.testing.assert_allclose(taken["corn"][0], ((held[0] + held[1]) / 2 - 10).sum(axis=0))
    totals = [days["rain"][first : first + 10].sum(axis=0) for first in range(21)]
    np.testing.assert_allclose(taken["driest"][0], np.min(totals, axis=0))


def test_the_index_system_has_72_indices_for_each_of_7_periods():
    season = Period.of_months([5, 10])
    taken = {
        k: v[0] for k, v in take(index_system("z", "tmin", "tmax", "rain", season), season).items()
    }
    assert len(taken) == 504
    october, whole = (
        {k: v[days] for k, v in weather().items()} for days in (slice(273, 304), slice(120, 304))
    )
    expected = {
        "z_Tmax_Oct": october["tavg"].max(axis=0),
        "z_Pavg": whole["rain"].mean(axis=0),
        "z_NGDL5min_Oct": np.minimum(october["tmin"] - 4, 0).min(axis=0),
        "z_NGDL1cot_Oct": np.count_nonzero(np.minimum(october["tmin"], 0), axis=0),
        "z_DGDL5avg_Oct": np.minimum(october["tmax"] - 10, 0).mean(axis=0),
        "z_DGDH2max": np.maximum(whole["tmax"] - 27, 0).max(axis=0),
        "z_PREHavg": np.maximum(whole["rain"] - 0.1, 0).mean(axis=0),
        "z_PRELcot": np.count_nonzero(np.minimum(whole["rain"] - 2, 0), axis=0),
    }
    for name, values in expected.items():
        assert np.any(values)
        np.testing.assert_allclose(taken[name], values, err_msg=name)


@pytest.mark.filterwarnings("ignore")
def test_spi_is_that_of_xclim():
    from xclim.indices import standardized_precipitation_index

    totals = np.random.default_rng(1).gamma(3, 30, (30, 12))
    months = xr.DataArray(
        totals.ravel(),
        {"time": xr.date_range("1981", periods=360, freq="MS")},
        attrs={"units": "mm/d"},
    )
    expected = standardized_precipitation_index(
        months, freq="MS", window=1, dist="gamma", method="ML", fitkwargs={"floc": 0}
    )
    np.testing.assert_allclose(
        spi(totals, fit_spi(totals)).ravel(), expected.clip(-3.09, 3.09), atol=1e-3
    )


def test_dry_years_stay_out_of_the_gamma_fit_and_never_read_as_wet():
    wet = np.array([12.0, 40, 7, 95, 33, 61, 18, 25])
    totals = np.c_[np.r_[0, 0, wet], np.zeros(10), np.r_[np.nan, 3, wet]]
    parameters = fit_spi(totals)
    shape, _, scale = stats.gamma.fit(wet, floc=0)
    np.testing.assert_allclose(parameters[0], [shape, scale, 0.2], rtol=1e-6)
    index = spi(totals, parameters)
    np.testing.assert_allclose(index[:2, 0], -1.2816, atol=1e-4)
    np.testing.assert_allclose(
        index[2:, 0],
        stats.norm.ppf(0.2 + 0.8 * stats.gamma.cdf(wet, shape, scale=scale)),
        rtol=1e-5,
    )
    assert np.isnan(index[:, 1:]).all()
    assert np.isnan(spi(np.full((1, 1), np.nan), parameters[:1])).all()
