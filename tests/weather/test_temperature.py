from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from agriscale.errors import InputError
from agriscale.weather import temperature
from agriscale.weather.copulas import Elliptical, Independence
from agriscale.weather.seasons import Period
from agriscale.weather.temperature import innovations
from agriscale.weather.temperature.climate import Climate
from agriscale.weather.temperature.dynamics import Dynamics
from agriscale.weather.temperature.indices import season_days
from agriscale.weather.temperature.innovations import Innovations, fit_innovations
from agriscale.weather.temperature.periods import YEAR

DAYS = np.arange("2000-01-01", "2020-01-01", dtype="datetime64[D]")
NIG = Innovations.standard("nig", -0.5, 1.5, -0.3)
LAWS = [
    NIG,
    Innovations.standard("hyperbolic", 1, 1, 0.2),
    Innovations.standard("variance-gamma", 1.6, 0, -0.2),
    Innovations.standard("generalised-hyperbolic", -3, 2, 0.4),
]


def scipy_law(law, tilt=0.0):
    a, b = law.alpha * law.delta, (law.beta + tilt) * law.delta
    return stats.genhyperbolic(law.index, a, b, loc=law.location, scale=law.delta)


@pytest.fixture(scope="module")
def record():
    """Made day by day from the model's equations."""
    z = scipy_law(NIG).rvs(len(DAYS), random_state=np.random.default_rng(0))
    angle, month = (
        2 * np.pi * np.arange(len(DAYS)) / YEAR,
        DAYS.astype("datetime64[M]").astype(int) % 12,
    )
    mean = (
        8
        + 0.05 * angle / (2 * np.pi)
        - 12 * np.cos(angle)
        + 1.5 * np.sin(2 * angle)
        - 3 * (month == 0)
    )
    scale, values = np.exp(1 + 0.3 * np.cos(angle)), [0.0]
    anomaly, shock, variance = 0.0, 0.0, 0.5
    for day in range(len(DAYS)):
        variance = 0.05 + 0.1 * shock**2 + 0.8 * variance
        anomaly = 0.6 * anomaly + 0.3 * shock + (shock := variance**0.5 * z[day])
        values.append(mean[day] + scale[day] * anomaly)
    return np.array(values[1:])


def flat_model(law, scale=3.0, ar=()):
    none = np.zeros(2)
    log_variance = np.r_[2 * np.log(scale), np.zeros(6)]
    climate = Climate(10, 0, (YEAR,), none, np.zeros(12), (), none, none, log_variance)
    return temperature.TemperatureModel(climate, Dynamics(np.array(ar), np.zeros(0), 0.25), law)


@pytest.mark.parametrize("law", LAWS)
def test_each_law_is_standard(law):
    z = np.linspace(-60, 60, 60_001)
    moments = [integrate.trapezoid(z**k * np.exp(law.log_density(z)), z) for k in range(3)]
    assert moments == pytest.approx([1, 0, 1], abs=1e-6)
    if law.delta:
        assert law.log_density(z[::5000]) == pytest.approx(scipy_law(law).logpdf(z[::5000]))


@pytest.mark.parametrize("tilt", [0, 0.4, -0.6])
def test_a_tilt_adds_to_beta(tilt):
    row = innovations.quantile_table(NIG)[np.abs(innovations.TILTS - tilt).argmin()]
    scores = slice(172, 493, 80)
    assert stats.norm.ppf(scipy_law(NIG, tilt).cdf(row[scores])) == pytest.approx(
        innovations.SCORES[scores], abs=1e-3
    )


@pytest.mark.parametrize("law", LAWS)
def test_each_family_is_fitted_at_least_as_well_as_by_the_truth(law):
    rng = np.random.default_rng(0)
    if law.delta:
        z = scipy_law(law).rvs(3000, random_state=rng)
    else:
        mixing = rng.gamma(law.index, 2 / (law.alpha**2 - law.beta**2), 3000)
        z = law.location + law.beta * mixing + mixing**0.5 * rng.normal(size=3000)
    found, bic, converged = fit_innovations(z, law.family)
    assert converged
    assert 0 <= found.log_density(z).sum() - law.log_density(z).sum() < 7
    assert bic < fit_innovations(z, "normal")[1]


def test_tails_are_kept_light_enough_for_an_esscher_transform():
    z = np.random.default_rng(0).standard_t(6, 8000) / 1.5**0.5
    law, _, converged = fit_innovations(z, "generalised-hyperbolic")
    assert converged
    assert min(np.abs(law.tilt_limits)) > 0.45


def test_bic_keeps_the_normal_for_normal_innovations():
    z = np.random.default_rng(0).normal(size=3000)
    assert min(innovations.FAMILIES, key=lambda name: fit_innovations(z, name)[1]) == "normal"


@pytest.mark.parametrize("with_gaps", [False, True])
def test_the_fit_recovers_the_model(record, with_gaps):
    missing = with_gaps & (np.random.default_rng(1).random(len(DAYS)) < 0.02)
    missing[1000:1400] = with_gaps
    fit = temperature.fit_temperature(DAYS[~missing], record[~missing])
    climate, dynamics, law = fit.model.climate, fit.model.dynamics, fit.model.innovations
    assert sorted(climate.periods) == pytest.approx([YEAR / 2, YEAR])
    assert climate.trend == pytest.approx(0.05, abs=0.04)
    assert climate.month_shocks == pytest.approx([-3] + [0] * 11, abs=0.8)
    assert not climate.cold_shocks.any()
    assert np.r_[dynamics.ar, dynamics.ma] == pytest.approx([0.6, 0.3], abs=0.04)
    assert np.r_[dynamics.arch, dynamics.garch] == pytest.approx([0.1, 0.8], abs=0.06)
    assert law.cdf([-2, 0, 1]) == pytest.approx(scipy_law(NIG).cdf([-2, 0, 1]), abs=0.01)
    assert fit.diagnostics["ljung_box_p"] > 0.01
    assert np.isnan(fit.residuals[np.roll(missing, 1)[~missing]]).all()
    assert not fit.not_converged


def test_simulated_cold_shocks_and_garch_are_found_again(record):
    model = temperature.fit_temperature(DAYS, record, max_arma=(1, 1), families=["nig"]).model
    path = record
    for _ in range(3):  # the thresholds are quantiles of the series that they help to make
        shocks = {
            "cold_shocks": np.array([2.5, 0]),
            "cold_thresholds": np.quantile(path, [0.05, 0.01]),
        }
        model, rng = (
            replace(model, climate=replace(model.climate, **shocks)),
            np.random.default_rng(0),
        )
        path = temperature.simulate_temperatures([model], Independence(1), DAYS, 1, rng)[0, 0]
    again = temperature.fit_temperature(DAYS, path, max_arma=(1, 1), families=["nig"]).model
    assert again.climate.cold_shocks == pytest.approx([2.5, 0], abs=0.7)
    assert again.dynamics.ma == pytest.approx(model.dynamics.ma, abs=0.05)
    assert again.dynamics.arch == pytest.approx(model.dynamics.arch, abs=0.03)


def test_wavelets_find_a_cycle_of_four_years(record):
    cycle = np.sin(2 * np.pi * np.arange(len(DAYS)) / (4 * YEAR))
    bands = temperature.wavelet_bands(record + 2 * cycle)
    assert 4 * YEAR in bands[9].periods
    assert max(bands, key=lambda band: band.share).periods == (YEAR,)


def test_a_candidate_that_does_not_converge_is_left_out_and_named(record, monkeypatch):
    minimize = optimize.minimize
    monkeypatch.setattr(
        optimize, "minimize", lambda *a, **k: minimize(*a, **k | {"options": {"maxiter": 1}})
    )
    limits = {"max_arma": (1, 0), "max_garch": (0, 0)}
    fit = temperature.fit_temperature(DAYS, record, families=["nig", "normal"], **limits)
    assert (fit.not_converged, fit.model.innovations.family) == (["nig"], "normal")
    with pytest.raises(InputError, match="did not converge"):
        temperature.fit_temperature(DAYS, record, families=["nig"], **limits)


def test_the_esscher_transform_weights_the_real_world():
    real, tilted = temperature.simulate_temperatures(
        [flat_model(NIG)], Independence(1), DAYS[:1], 30_000, np.random.default_rng(0), [0, 0.2]
    )[..., 0, 0]
    weights = np.exp(0.2 * real)
    assert tilted.mean() == pytest.approx(np.average(real, weights=weights), abs=0.02)
    assert tilted.std() == pytest.approx(1.5 * scipy_law(NIG, 0.3).std(), rel=0.02)


def test_normal_paths_have_the_closed_form_shift_spread_and_correlation():
    models, copula = (
        [flat_model(Innovations(), ar=[0.7])] * 2,
        Elliptical(np.array([[1, 0.6], [0.6, 1]])),
    )
    paths = [
        temperature.simulate_temperatures(
            models, copula, DAYS[:20], 4000, np.random.default_rng(0), theta
        )
        for theta in (0, [0.1, 0])
    ]
    real, (tilted, same) = paths
    assert np.array_equal(real, same)
    assert (tilted - real)[0, 0] == pytest.approx(0.1 * 1.5**2 * np.cumsum(0.7 ** np.arange(20)))
    assert real[..., 0].std() == pytest.approx(1.5 / (1 - 0.7**2) ** 0.5, rel=0.03)
    assert np.corrcoef(real.sum(axis=2).T)[0, 1] == pytest.approx(0.6, abs=0.03)


def test_an_esscher_parameter_outside_its_range_is_refused():
    theta = (NIG.alpha - NIG.beta) / 1.5
    with pytest.raises(InputError, match="outside the range"):
        temperature.simulate_temperatures(
            [flat_model(NIG)], Independence(1), DAYS[:3], 2, np.random.default_rng(0), theta
        )


def test_indices_by_hand():
    days = [[10, 20, 17], [10, np.nan, 17]]
    found = [temperature.temperature_index(days, index) for index in ("hdd", "cdd", "cat")]
    np.testing.assert_array_equal(found, [[9, np.nan], [2, np.nan], [47, np.nan]])


def test_past_seasons_follow_the_calendar_of_the_season_priced():
    day_of_month = (DAYS - DAYS.astype("datetime64[M]")).astype(float) + 1
    for year, expected in [(2021, [[27, 28, 1]] * 2), (2024, [[27, 28, 29, 1], [27, 28, 28, 1]])]:
        years, past = temperature.past_seasons(
            DAYS, day_of_month, season_days(Period((2, 27), (3, 1)), year)
        )
        assert (years[:2].tolist(), past[:2].tolist()) == ([2000, 2001], expected)
    years, past = temperature.past_seasons(
        DAYS, day_of_month, season_days(Period.of_months([12, 1]), 2021)
    )
    assert (years[0], past.shape) == (2001, (19, 62))


def test_short_gaps_are_bridged_and_the_trend_is_taken_out():
    model = flat_model(NIG)
    model = replace(model, climate=replace(model.climate, trend=0.5))
    series, season = model.climate.mean(DAYS), season_days(Period.of_months([1]), 2025)
    series[5:8] = series[370:374] = np.nan
    _, past = temperature.past_seasons(DAYS, series, season, model)
    assert np.isnan(past).sum(axis=1).tolist() == [0, 4] + [0] * 18
    assert past[0] == pytest.approx(model.climate.mean(season))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda values: values * 1.8 + 32, "Fahrenheit"),
        (lambda values: np.where(np.arange(len(values)) < 500, values, np.nan), "three or more"),
        (lambda values: values * 0, "repeat"),
        (lambda values: values[1:], "one temperature a day"),
    ],
)
def test_records_that_cannot_be_fitted_are_refused(record, change, message):
    with pytest.raises(InputError, match=message):
        temperature.fit_temperature(DAYS, change(record))


def correlated(count, correlation, seed):
    covariance = correlation + (1 - correlation) * np.eye(6)
    return np.random.default_rng(seed).multivariate_normal(np.zeros(6), covariance, count)


@pytest.mark.parametrize("truth", [0.9, 0.2])
def test_the_correction_learns_moments_that_hold_on_unseen_seasons(truth):
    simulated, observed = 500 + 40 * correlated(3000, 0.5, 0), 520 + 60 * correlated(150, truth, 1)
    observed[:20, 0] = np.nan
    fresh = temperature.fit_correction(simulated, observed).apply(
        500 + 40 * correlated(3000, 0.5, 2)
    )
    assert fresh.mean(axis=0) == pytest.approx(np.nanmean(observed, axis=0), abs=5)
    assert fresh.std(axis=0) == pytest.approx(60, rel=0.15)
    assert np.corrcoef(fresh.T)[np.triu_indices(6, 1)].mean() == pytest.approx(truth, abs=0.06)
    spread = temperature.held_out_spread(simulated, observed)
    assert [after for _, after in spread.values()] == pytest.approx([1, 1, 1], abs=0.06)
    assert spread["differences"][0] == pytest.approx(1.5 * ((1 - truth) / 0.5) ** 0.5, rel=0.1)


def test_short_records_and_rare_indices_are_left_alone():
    simulated, observed = 500 + 40 * correlated(300, 0.5, 0), 520 + 60 * correlated(30, 0.9, 1)
    observed[9:, 0], observed[:5, 1] = np.nan, 0
    moved = temperature.fit_correction(simulated, observed, floor=0).apply(simulated) != simulated
    assert moved.any(axis=0).tolist() == [False, False, True, True, True, True]
    assert np.array_equal(
        temperature.fit_correction(simulated, observed[:3]).apply(simulated), simulated
    )
