from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from agriscale.actuarial import distributions as d
from agriscale.actuarial.calibration import (
    calibrate,
    calibrate_principle,
    layer_loadings,
    simulate_profit,
)
from agriscale.actuarial.layers import Layer, layer_mean, layer_variance
from agriscale.actuarial.mixtures import ErlangMixture, Sample, with_zeros
from agriscale.actuarial.multivariate import normal_weighted_premium
from agriscale.actuarial.principles import PRINCIPLES, Principle, distortion_premium
from agriscale.actuarial.yield_layers import yield_layer_premium
from agriscale.errors import InputError
from agriscale.risk import cvar

# Zhu (2015), Table 5.10. The mean and the parameters are those that the table itself implies.
TABLE = np.array(
    [
        [52.3616, 50.0203, 48.9200, 49.3281, 49.2954, 49.5786],
        [50.0255, 48.6513, 46.9001, 47.7516, 47.7404, 48.5630],
        [45.2246, 45.1156, 42.7122, 44.0454, 44.1845, 46.0326],
        [37.4290, 38.6477, 35.7847, 37.3487, 37.8255, 41.0522],
        [27.4260, 29.6621, 26.6419, 28.0297, 28.9159, 33.3066],
        [17.2827, 19.9288, 17.0605, 18.0145, 19.1207, 23.7875],
        [9.1545, 11.5845, 9.1485, 9.6738, 10.6619, 14.5425],
        [4.0074, 5.8421, 4.0314, 4.2689, 4.9194, 7.4469],
        [1.4321, 2.6058, 1.4431, 1.5315, 1.8528, 3.1434],
        [0.4141, 1.0629, 0.4167, 0.4436, 0.5642, 1.0812],
        [0.0963, 0.4102, 0.0966, 0.1032, 0.1379, 0.3005],
        [0.0209, 0.1952, 0.0216, 0.0224, 0.0317, 0.0810],
    ]
)
LOSS = d.Normal(227.9575, 100.9919)
LAYERS = [Layer(attach, 50 if attach < 550 else np.inf) for attach in range(0, 551, 50)]
OF_TABLE = [
    Principle("expected-value", 0.0722418),
    Principle("standard-deviation", 0.175274),
    Principle("esscher", 0.00196266),
    Principle("distortion", a=1, b=1.149246),
]


def shifted(weight, shift, layer):
    return normal_weighted_premium(LOSS, 0, 1, weight, shift, 1, layer)


def test_table_5_10():
    found = [
        [principle.premium(LOSS, layer) for principle in OF_TABLE]
        + [shifted("linear", 17.07878, layer), shifted("exponential", 40.83715, layer)]
        for layer in LAYERS
    ]
    np.testing.assert_allclose(found, TABLE, rtol=0, atol=1e-4)


def test_calibration_recovers_the_parameters_of_the_table():
    for column, printed in enumerate(OF_TABLE):
        found = calibrate_principle(printed.name, LOSS, LAYERS[::2], TABLE[::2, column])
        assert astuple(found)[1:] == pytest.approx(astuple(printed)[1:], rel=2e-4)
    price = lambda shift, layer: shifted("exponential", shift, layer)  # noqa: E731
    assert calibrate(price, LAYERS, TABLE[:, 5], 1.0) == pytest.approx(40.83715, rel=1e-5)


def test_calibration_stays_where_the_premium_is_finite():
    found = calibrate_principle("esscher", d.Gamma(3, 2), [None], [60.0])
    assert found.theta == pytest.approx(0.45)


def test_relative_loading_by_layer():
    flat = layer_loadings(LOSS, lambda layer: OF_TABLE[0].premium(LOSS, layer), LAYERS)
    np.testing.assert_allclose(flat[1], 1.0722418)
    np.testing.assert_allclose(flat[0], TABLE[:, 0] * 0.0722418 / 1.0722418, atol=1e-5)
    rising = layer_loadings(LOSS, lambda layer: shifted("exponential", 40, layer), LAYERS)[1]
    assert (np.diff(rising) > 0).all()
    assert OF_TABLE[2].premium(LOSS, thin := Layer(300, 1e-3)) / layer_mean(LOSS, thin) < 1.00001


PAIRS = [
    (d.Normal(0.3, 0.1), stats.norm(0.3, 0.1)),
    (d.Gamma(0.4, 0.3), stats.gamma(0.4, scale=0.3)),
    (d.Lognormal(-2, 0.8), stats.lognorm(0.8, scale=np.exp(-2))),
    (d.Weibull(1.3, 0.2), stats.weibull_min(1.3, scale=0.2)),
    (d.Loglogistic(3.5, 0.1), stats.fisk(3.5, scale=0.1)),
    (d.Beta(0.8, 4, 1.5, 0.02), stats.beta(0.8, 4, 0.02, 1.48)),
]


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_families_against_scipy(ours, theirs):
    x, layer = np.array([0.05, 0.2, 0.6]), Layer(0.15, 0.2, 0.9)
    np.testing.assert_allclose(ours.log_density(x), theirs.logpdf(x))
    np.testing.assert_allclose(ours.quantile(x), theirs.ppf(x))
    np.testing.assert_allclose(ours.scaled(2).survival(2 * x), theirs.sf(x))
    assert (layer_mean(ours), layer_variance(ours)) == pytest.approx(theirs.stats())

    def expect(function):
        inside = integrate.fixed_quad(
            lambda x: function(0.9 * (x - 0.15)) * theirs.pdf(x), 0.15, 0.35, n=30
        )[0]
        return function(0.0) * theirs.cdf(0.15) + inside + function(0.18) * theirs.sf(0.35)

    mean = expect(lambda z: z)
    assert layer_mean(ours, layer) == pytest.approx(mean, rel=1e-9)
    assert layer_variance(ours, layer) == pytest.approx(expect(lambda z: (z - mean) ** 2), rel=1e-9)
    esscher = expect(lambda z: z * np.exp(8 * z)) / expect(lambda z: np.exp(8 * z))
    assert Principle("esscher", 8).premium(ours, layer) == pytest.approx(esscher, rel=1e-9)
    root = 0.9 * integrate.fixed_quad(lambda x: theirs.sf(x) ** 0.5, 0.15, 0.35, n=30)[0]
    assert Principle("proportional-hazards", 1).premium(ours, layer) == pytest.approx(root)
    assert distortion_premium(ours, 1, 1) == pytest.approx(theirs.mean())


@pytest.mark.parametrize("name", PRINCIPLES)
@pytest.mark.parametrize("layer", [None, Layer(0.15, 0.125, 0.9)])
def test_a_fine_sample_is_priced_as_its_distribution(name, layer):
    loss = with_zeros(0.2, ErlangMixture([0.7, 0.3], [3, 12], 0.02))
    x = np.linspace(0, 1.2, 60_001)[1:] - 1e-5
    density = 0.7 * stats.gamma.pdf(x, 3, scale=0.02) + 0.3 * stats.gamma.pdf(x, 12, scale=0.02)
    sample = Sample(np.r_[0, x], np.r_[0.2, 0.8 * 2e-5 * density])
    principle = Principle(name, 0.2, 0.8, 1.5)
    assert principle.premium(loss, layer) == pytest.approx(principle.premium(sample, layer), 1e-5)


@pytest.mark.parametrize(
    ("principle", "loss"),
    [
        (Principle("esscher", 0.5), d.Gamma(3, 2)),
        (Principle("esscher", 1e-9), d.Lognormal(0, 0.1)),
        (Principle("exponential-weighted", 0.1), with_zeros(0.5, d.Weibull(0.9, 1))),
        (Principle("expected-value", 0.1), d.Loglogistic(0.9, 1)),
        (Principle("standard-deviation", 0.1), d.Loglogistic(1.9, 1)),
        (Principle("proportional-hazards", 1), d.Loglogistic(1.9, 1)),
        (Principle("power-weighted", 1), d.Loglogistic(1.9, 1)),
        (Principle("power-weighted", -1), [0, 1, 2]),
        (Principle("esscher", 3), d.Weibull(1.01, 1)),
    ],
)
def test_a_premium_that_diverges_is_refused(principle, loss):
    for layer in (None, Layer(1)):
        with pytest.raises(InputError, match="diverges"):
            principle.premium(loss, layer)
    if "weighted" not in principle.name:
        assert 0 < principle.premium(loss, Layer(1, 2)) < 2.5


samples = st.lists(st.floats(0, 100).map(lambda x: round(x, 3)), min_size=6, max_size=6).map(
    np.array
)


@settings(max_examples=25)
@given(samples, samples)
def test_properties_on_samples(x, y):
    for principle in (Principle("standard-deviation", 0.3), Principle("distortion", a=0.6, b=2)):
        price = principle.premium
        assert x.mean() - 1e-9 <= price(x)
        assert price(x + y) <= price(x) + price(y) + 1e-9
        assert price(2 * x - 5) == pytest.approx(2 * price(x) - 5, abs=1e-9)
    assert Principle("dual-power", 1).premium(x) == pytest.approx(np.maximum.outer(x, x).mean())
    if len(set(x)) == 6:
        assert Principle("quantile-weighted", np.median(x)).premium(x) == pytest.approx(
            cvar(x, 0.5)
        )


@pytest.mark.parametrize(
    "bad",
    [
        lambda: Layer(-1),
        lambda: Layer(0, 0),
        lambda: Layer(share=1.1),
        lambda: d.Gamma(0, 1),
        lambda: layer_mean([1, np.nan]),
        lambda: Principle("escher"),
        lambda: ErlangMixture([1], [1.5], 1),
    ],
)
def test_bad_arguments(bad):
    with pytest.raises(InputError):
        bad()


@pytest.mark.parametrize("principle", ["standard-deviation", "expected-value"])
@pytest.mark.parametrize("insured", [None, 2.2])
@pytest.mark.parametrize("layer", [Layer(0.15, 0.125, 0.9), Layer(0.1)])
def test_yield_layer_and_its_sensitivity(principle, insured, layer):
    def by_sample(mean):
        yields = mean + 0.6 * special.ndtri((np.arange(200_000) + 0.5) / 200_000)
        liability = 0.8 * (insured or mean)
        return Principle(principle, 0.2).premium(np.maximum(1 - yields / liability, 0), layer)

    quote = yield_layer_premium([2, 2.0001, 1.9999], 0.6, 0.8, layer, 0.2, principle, insured)
    assert quote.premium[0] == pytest.approx(by_sample(2), rel=2e-4)
    assert quote.sensitivity[0] == pytest.approx((quote.premium[1] - quote.premium[2]) / 2e-4, 1e-6)


def test_profit_has_the_mean_and_spread_of_its_years():
    flat = {"drift": 0, "volatility": 0, "risk_free": 0, "paths": 20_000}
    low, high = simulate_profit(LOSS, [30, 31], LAYERS[4], **flat)
    np.testing.assert_allclose(high - low, 10)
    assert low.mean() == pytest.approx(10 * (30 - 25.578149), abs=2)
    assert low.var() == pytest.approx(10 * (1197.146 - 25.578149**2), rel=0.04)
    surplus, deficit = simulate_profit([1.0], [2, 0], years=3, paths=20_000)
    assert surplus.mean() == pytest.approx(np.exp(0.05 * np.arange(3) - 0.027).sum(), rel=0.01)
    np.testing.assert_allclose(deficit, -np.exp(-0.009 * np.arange(1, 4)).sum())
