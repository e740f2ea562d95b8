from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from agriscale.errors import InputError
from agriscale.weather import copulas
from agriscale.weather.copulas import (
    Clayton,
    Elliptical,
    Gamma,
    Gumbel,
    Hierarchical,
    InverseGaussian,
    Node,
    Stable,
)
from agriscale.weather.copulas.trees import METRICS, ZHU_EXAMPLE

ROOTS = st.one_of(st.builds(Gumbel, st.floats(1, 3)), st.builds(Clayton, st.floats(0.2, 1.5)))
SUBORDINATORS = st.one_of(
    st.builds(Stable, st.floats(0.4, 1)),
    st.builds(Gamma, st.floats(2, 6), st.floats(0.5, 3)),
    st.builds(InverseGaussian, st.floats(0.2, 4), st.floats(0.5, 3)),
)


def exponent_and_inverse(law):
    """The definitions, in decimal arithmetic."""
    a, b = Decimal(getattr(law, "a", 1)), Decimal(getattr(law, "b", 1))
    if isinstance(law, Gumbel | Clayton):
        a = 1 / Decimal(law.theta)
    if isinstance(law, Stable | Gumbel):
        return (lambda t: t**a), (lambda y: y ** (1 / a))
    if isinstance(law, Gamma | Clayton):
        return (lambda t: a * (1 + t / b).ln()), (lambda y: b * ((y / a).exp() - 1))
    return (lambda t: a * ((2 * t + b * b).sqrt() - b)), (lambda y: ((y / a + b) ** 2 - b * b) / 2)


def nested_cdf(node, u, above=()):
    path = (*above, exponent_and_inverse(node.law))
    total = 0
    for child in node.children:
        value = -(u[child] if isinstance(child, int) else nested_cdf(child, u, path)).ln()
        for _, inverse in path:
            value = inverse(value)
        total += value
    for exponent, _ in reversed(path):
        total = exponent(total)
    return (-total).exp()


def test_the_density_of_the_worked_example():
    copula = Hierarchical(Node(Clayton(0.8), [Node(Gamma(1.3, 10), [0, 1]), 2]))
    assert copula.density([0.3, 0.5, 0.7]) == pytest.approx(1.1427991303, abs=1e-10)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(ROOTS, st.tuples(*[SUBORDINATORS] * 3), st.tuples(*[st.floats(0.4, 0.9)] * 5))
def test_cdf_and_density_are_the_nested_definition_and_its_mixed_derivative(root, laws, u):
    tree = Node(root, [Node(laws[0], [Node(laws[1], [4, 1]), 2]), Node(laws[2], [3, 0])])
    with localcontext(prec=70):
        step, centre = Decimal("1e-8"), [Decimal(value) for value in u]
        cdf = nested_cdf(tree, centre)
        difference = sum(
            int(np.prod(signs))
            * nested_cdf(tree, [c + s * step for c, s in zip(centre, signs, strict=True)])
            for signs in product((1, -1), repeat=5)
        )
        density = difference / (2 * step) ** 5
    assert Hierarchical(tree).cdf(u) == pytest.approx(float(cdf), rel=1e-12)
    assert Hierarchical(tree).density(u) == pytest.approx(float(density), rel=1e-8, abs=1e-20)


@pytest.mark.parametrize("scale", [1, 1e-6, 1e-100])
def test_forty_variables_match_the_closed_form_of_clayton(scale):
    u = np.random.default_rng(0).uniform(0.05, 1, (20, 40)) * scale
    chain = Node(Stable(1), [0, 1])
    for leaf in range(2, 39):
        chain = Node(Stable(1), [chain, leaf])
    log_total = special.logsumexp(np.c_[-2 * np.log(u), np.zeros(20)], b=[1] * 40 + [-39], axis=1)
    expected = np.log(1 + 2 * np.arange(40)).sum() - 3 * np.log(u).sum(axis=1) - 40.5 * log_total
    for children in (range(40), [chain, 39]):
        assert Hierarchical(Node(Clayton(2), children)).log_density(u) == pytest.approx(expected)


def test_the_density_of_twelve_variables_integrates_to_that_of_eleven():
    def copula(last):
        left = Node(Gamma(3), [Node(InverseGaussian(2), [0, 1, 2]), Node(Stable(0.8), [3, 4]), 5])
        right = Node(InverseGaussian(1), [6, 7, 8, Node(Stable(0.7), [9, 10, *last])])
        return Hierarchical(Node(Gumbel(1.4), [left, right]))

    point = np.linspace(0.35, 0.7, 11)
    nodes, weights = np.polynomial.legendre.leggauss(300)
    line = np.c_[np.tile(point, (300, 1)), (nodes + 1) / 2]
    assert copula([11]).density(line) @ weights / 2 == pytest.approx(copula([]).density(point))


NESTED_GAMMAS = Node(Gamma(0.05), [Node(Gamma(0.1), [Node(Gamma(0.5), [0, 1]), 2]), 3])


@pytest.mark.parametrize(
    "copula",
    [
        ZHU_EXAMPLE,
        Hierarchical(Node(Clayton(3), [NESTED_GAMMAS, 4])),
        Hierarchical(Node(Clayton(9), [Node(InverseGaussian(1e-4), [2, 0]), 1])),
        Hierarchical(Node(Gumbel(1), [Node(Stable(0.02), [Node(Gamma(1), [0, 1]), 2]), 3])),
        Elliptical(np.array([[1, -0.6], [-0.6, 1]]), df=4),
    ],
)
def test_draws_have_uniform_margins_and_the_right_taus(copula):
    u = copula.sample(20_000, np.random.default_rng(1))
    assert stats.kstest(u, "uniform").pvalue.min() > 0.001
    assert copulas.kendall_matrix(u) == pytest.approx(copula.tau(), abs=0.012)
    if isinstance(copula, Hierarchical):
        for corner in (np.full(u.shape[1], 0.05), np.linspace(0.5, 0.95, u.shape[1])):
            assert (u <= corner).all(axis=1).mean() == pytest.approx(copula.cdf(corner), abs=0.01)


def test_the_taus_of_the_published_example():
    tau = ZHU_EXAMPLE.tau()
    assert [tau[0, 5], tau[4, 5], tau[0, 3], tau[1, 2], tau[0, 1]] == pytest.approx(
        [0.230769, 0.326492, 0.446523, 0.678615, 0.839308], abs=1e-6
    )


def test_the_cdf_has_uniform_margins_and_is_grounded():
    assert ZHU_EXAMPLE.cdf(np.where(np.eye(6), 0.3, 1)) == pytest.approx(0.3)
    assert ZHU_EXAMPLE.cdf([[0, 1, 1, 0.5, 1, 1], [1] * 6]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("root", "law"),
    [
        (Clayton(2), InverseGaussian(0.7)),
        (Clayton(1), Stable(0.6)),
        (Clayton(1), Gamma(2)),
        (Gumbel(1), Gamma(1.5)),
        (Gumbel(1.5), Stable(0.8)),
    ],
)
def test_tail_dependence_is_the_limit_of_the_cdf(root, law):
    copula = Hierarchical(Node(root, [Node(law, [0, 1]), 2]))
    lower, upper = (matrix[0, 1] for matrix in copula.tail_dependence())
    assert copula.cdf([1e-200, 1e-200, 1]) / 1e-200 == pytest.approx(lower, abs=1e-6)
    near = 1 - 1e-7
    assert (1 - 2 * near + copula.cdf([near, near, 1])) / 1e-7 == pytest.approx(upper, abs=1e-4)


@pytest.fixture(scope="module")
def example_ranks():
    return copulas.pseudo_observations(ZHU_EXAMPLE.sample(1200, np.random.default_rng(2)))


@pytest.mark.parametrize("metric", METRICS)
def test_each_metric_finds_the_tree(example_ranks, metric):
    tree = copulas.find_tree(example_ranks, metric)
    assert tree == ((((0, 1), 2), 3), (4, 5))
    assert copulas.cut_tree(tree, ZHU_EXAMPLE.tau(), 3) == [[0, 1, 2, 3], [4], [5]]


def test_the_fit_recovers_the_model_and_its_taus(example_ranks):
    best, *others = copulas.rank_copulas(example_ranks)
    assert best.model == "lshac-gumbel"
    assert all(fit.converged for fit in (best, *others))
    assert best.copula.tau() == pytest.approx(ZHU_EXAMPLE.tau(), abs=0.035)
    assert isinstance(best.copula.root.children[0].law, Gamma)
    assert best.log_likelihood >= ZHU_EXAMPLE.log_density(example_ranks).sum()


def test_negative_dependence_stops_a_hierarchy_at_independence_and_the_student_t_wins():
    truth = Elliptical(np.array([[1, 0.7, -0.5], [0.7, 1, -0.4], [-0.5, -0.4, 1]]), df=4)
    u = copulas.pseudo_observations(truth.sample(1500, np.random.default_rng(3)))
    fits = {fit.model: fit for fit in copulas.rank_copulas(u)}
    best = next(iter(fits.values())).copula
    assert best.df == pytest.approx(4, abs=1)
    assert best.correlation == pytest.approx(truth.correlation, abs=0.05)
    assert fits["all-gumbel"].converged
    assert fits["all-gumbel"].copula.root.law == Gumbel(1)
    scores = stats.t.ppf(u[:5], 4)
    joint = stats.multivariate_t(shape=truth.correlation, df=4).logpdf(scores)
    assert truth.log_density(u[:5]) == pytest.approx(joint - stats.t.logpdf(scores, 4).sum(axis=1))


def test_short_samples_find_the_tree_less_reliably():
    rng = np.random.default_rng(4)
    long = copulas.tree_reliability(ZHU_EXAMPLE, rng, samples=10)
    short = copulas.tree_reliability(ZHU_EXAMPLE, rng, samples=10, rows=12)
    assert min(long.values()) >= 0.9 > max(short.values())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Clayton(-0.5), "negative dependence"),
        (lambda: Stable(1.2), "0 < a <= 1"),
        (lambda: Hierarchical(Node(Gamma(1), [0, 1])), "at the root"),
        (lambda: Hierarchical(Node(Gumbel(2), [0, 0])), "each once"),
        (lambda: ZHU_EXAMPLE.density([0.5] * 5), "6 variables"),
        (lambda: ZHU_EXAMPLE.density([0.5] * 5 + [np.nan]), "none missing"),
        (lambda: copulas.pseudo_observations([[1, 2], [1, 3]]), "constant"),
        (lambda: copulas.fit_copula(np.full((9, 2), 0.5), "gaussian"), "more rows"),
        (lambda: copulas.fit_copula(np.full((9, 2), 0.5), "student"), "student-t"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
