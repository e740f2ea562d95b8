"""Every case of the reference file, whose values come from 30-digit quadrature."""

import json
from functools import partial

import numpy as np

from agriscale.actuarial import multivariate, principles
from agriscale.actuarial.distributions import Beta, Gamma, Lognormal, Normal
from agriscale.actuarial.layers import Layer, layer_mean
from agriscale.actuarial.mixtures import ErlangMixture
from agriscale.actuarial.shortfall import beta_shortfall, gamma_shortfall, normal_shortfall
from agriscale.actuarial.yield_layers import yield_layer_premium
from agriscale.weather import copulas


def distribution(name, **parameters):
    if name == "beta":
        return Beta(parameters["a"], parameters["b"], parameters["hi"], parameters["lo"])
    families = {
        "normal": Normal,
        "lognormal": Lognormal,
        "gamma": Gamma,
        "erlang_mixture": ErlangMixture,
    }
    return families[name](**parameters)


def as_layer(attach, limit, share=1.0):
    return Layer(attach, np.inf if limit is None else limit, share)


def premium(function, whole=None):
    def evaluate(dist, layer, **parameters):
        cover = as_layer(**layer) if layer else whole
        return function(distribution(**dist), layer=cover, **parameters)

    return evaluate


def mean_of_layer(dist, attach, limit):
    return layer_mean(distribution(**dist), as_layer(attach, limit))


def yield_xol(mean, sd, coverage, attach, limit, theta):
    return yield_layer_premium(mean, sd, coverage, as_layer(attach, limit), theta).premium


def weighted_normal(mean, sd, aux_mean, aux_cov, cov_xy, layer, **weight):
    return multivariate.normal_weighted_premium(
        Normal(mean, sd), aux_mean, cov_xy, layer=layer and as_layer(**layer), **weight
    )


def bivariate_lognormal(mu_x, sigma_x, mu_y, sigma_y, **others):
    margins = Lognormal(mu_x, sigma_x), Lognormal(mu_y, sigma_y)
    return multivariate.bivariate_lognormal_premium(*margins, **others)


def lshac_tau(outer, subordinators):
    laws = {
        "gumbel": copulas.Gumbel,
        "clayton": copulas.Clayton,
        "gamma": copulas.Gamma,
        "stable": copulas.Stable,
        "inverse_gaussian": copulas.InverseGaussian,
    }

    def law(family, **parameters):
        return laws[family](**parameters)

    return copulas.kendall_tau(law(**outer), [law(**each) for each in subordinators])


def shortfall(dist, strike):
    function, keys = {
        "normal": (normal_shortfall, ["mean", "sd"]),
        "gamma": (gamma_shortfall, ["shape", "scale"]),
        "beta": (beta_shortfall, ["a", "b", "lo", "hi"]),
    }[dist["name"]]
    return function(strike, *(dist[key] for key in keys))


KINDS = {
    "shortfall": shortfall,
    "shortfall_normal_dropped": partial(normal_shortfall, negative="dropped"),
    "shortfall_normal_floored": partial(normal_shortfall, negative="floored"),
    "lshac_tau": lshac_tau,
    "layer_mean": mean_of_layer,
    "yield_xol": yield_xol,
    "premium_expected_value": premium(principles.expected_value_premium),
    "premium_standard_deviation": premium(principles.standard_deviation_premium),
    "premium_variance": premium(principles.variance_premium),
    "premium_esscher": premium(principles.esscher_premium),
    "premium_distortion": premium(principles.distortion_premium, whole=Layer()),
    "premium_weighted": premium(principles.weighted_premium),
    "premium_mv_weighted_normal": weighted_normal,
    "premium_bivariate_lognormal": bivariate_lognormal,
    "premium_bivariate_gamma": multivariate.bivariate_gamma_premium,
}


def complaint(case):
    if case["kind"] not in KINDS:
        return f"{case['id']}: unknown kind {case['kind']!r}"
    found, expected = float(KINDS[case["kind"]](**case["inputs"])), case["expected"]
    if abs(found - expected) <= case["rel_tol"] * abs(expected):
        return None
    return f"{case['id']}: {found!r} for {expected!r}"


def test_every_reference_case(public_data):
    cases = json.loads((public_data.parent / "reference" / "values.json").read_text())["cases"]
    assert cases
    assert list(filter(None, map(complaint, cases))) == []


def test_a_wrong_value_and_an_unknown_kind_are_caught():
    inputs = {"dist": {"name": "gamma", "shape": 1, "scale": 1}, "attach": 1, "limit": None}
    case = {"id": "x", "kind": "layer_mean", "inputs": inputs, "expected": 1 / np.e}
    case["rel_tol"] = 1e-9
    assert complaint(case) is None
    assert complaint(case | {"expected": 0.36788})
    assert "unknown kind" in complaint(case | {"kind": "new"})
