from itertools import groupby, pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from agriscale.weather.seasons import Period, TimeAxis
from agriscale.weather.statistics import Feature
from agriscale.weather.windows import Block, find_windows, reduce_windows

BY_HAND = {
    "sum": sum,
    "mean": np.mean,
    "max": max,
    "min": min,
    "degree-days-above": lambda days: sum(day - 3 for day in days if day > 3),
    "degree-days-below": lambda days: sum(3 - day for day in days if day < 3),
    "days-above": lambda days: sum(day > 3 for day in days),
    "days-below": lambda days: sum(day < 3 for day in days),
    "dry-spell": lambda days: max([len(list(run)) * dry for dry, run in groupby(days < 3)]),
}


def daily_axis(start, end, calendar="standard"):
    dates = xr.date_range(start, end, calendar=calendar)
    return TimeAxis(np.array([int(date.strftime("%Y%m%d")) for date in dates]), "day", calendar)


def take(statistic, values, axis, period, season=None, cuts=(), threshold=3.0):
    """The feature of one place, by year."""
    feature = Feature("f", ("v",), statistic, period, threshold)
    windows = find_windows([feature], axis, season or period)
    edges = pairwise(sorted({0, *cuts, len(values)}))
    blocks = [Block(a, b, {"v": np.array(values, float)[a:b, None]}) for a, b in edges]
    return {windows[number].year: value[0] for number, value in reduce_windows(windows, blocks)}


@given(
    st.sampled_from(list(BY_HAND)), st.integers(0, 999), st.lists(st.integers(0, 120), max_size=30)
)
def test_statistics_do_not_depend_on_how_the_record_is_cut(statistic, seed, cuts):
    values = np.random.default_rng(seed).integers(0, 7, 120).astype(float)
    axis, period = daily_axis("2001-01-01", "2001-04-30"), Period.of_months([2, 3])
    assert take(statistic, values, axis, period, cuts=cuts) == {
        2001: pytest.approx(BY_HAND[statistic](values[31:90]))
    }
    values[31 + seed % 59] = np.nan
    assert np.isnan(take(statistic, values, axis, period, cuts=cuts)[2001])


def test_a_month_without_rain_is_zero_and_a_month_without_data_is_missing():
    axis, june = daily_axis("2001-06-01", "2001-06-30"), Period.of_months([6])
    assert take("sum", np.zeros(30), axis, june) == {2001: 0}
    assert np.isnan(take("sum", np.full(30, np.nan), axis, june)[2001])
    short_a_day = TimeAxis(np.delete(axis.stamps, 10), "day")
    assert take("sum", np.zeros(29), short_a_day, june) == {}


def test_a_winter_belongs_to_the_year_in_which_it_ends():
    axis = TimeAxis(np.array([20001201, 20010101, 20010201, 20011201]), "month")
    winter = Period.of_months([12, 1, 2])
    assert take("sum", [10, 20, 30, 99], axis, winter) == {2001: 60}
    assert take("sum", [10, 20, 30, 99], axis, Period.of_months([12]), winter) == {
        2001: 10,
        2002: 99,
    }


def test_a_spell_runs_over_new_year():
    axis = daily_axis("2000-11-01", "2001-03-31")
    rain = np.where((axis.stamps >= 20001228) & (axis.stamps <= 20010105), 0, 5)
    assert take("dry-spell", rain, axis, Period.of_months([11, 3])) == {2001: 9}


def test_a_window_keeps_its_dates_in_leap_years():
    axis = daily_axis("2019-01-01", "2020-12-31")
    assert take("min", axis.stamps % 10000, axis, Period((6, 1), (6, 20))) == {2019: 601, 2020: 601}


@pytest.mark.parametrize(
    ("calendar", "months", "days"),
    [("360_day", [6, 8], 90), ("noleap", [2], 28), ("standard", [2], 29)],
)
def test_model_calendars_have_their_own_months(calendar, months, days):
    axis = daily_axis("2000-01-01", "2000-12-30", calendar)
    assert take("sum", np.ones(len(axis.stamps)), axis, Period.of_months(months)) == {2000: days}
