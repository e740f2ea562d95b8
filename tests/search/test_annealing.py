import numpy as np
import pytest

from agriscale import InputError
from agriscale.search import mars


def rastrigin(x):
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=-1)


def ackley(x):
    radius, waves = np.sqrt((x**2).mean(axis=-1)), np.cos(2 * np.pi * x).mean(axis=-1)
    return 20 + np.e - 20 * np.exp(-0.2 * radius) - np.exp(waves)


def griewank(x):
    waves = np.cos(x / np.sqrt(1 + np.arange(x.shape[-1]))).prod(axis=-1)
    return 1 + (x**2).sum(axis=-1) / 4000 - waves


def levy(x):
    w = 1 + x / 4
    middle = ((w[..., :-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[..., :-1] + 1) ** 2)).sum(axis=-1)
    last = (w[..., -1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[..., -1]) ** 2)
    return np.sin(np.pi * w[..., 0]) ** 2 + middle + last


@pytest.mark.parametrize(
    ("function", "half_width", "size", "effort"),
    [
        (rastrigin, 5.12, 5, {"evaluations": 100_000}),
        (ackley, 32.0, 5, {"evaluations": 100_000}),
        (levy, 10.0, 5, {}),
        (griewank, 100.0, 10, {"polish": 0.5}),  # plain MARS stays too warm for its shallow dips
    ],
)
def test_mars_finds_a_global_minimum_away_from_the_centre(function, half_width, size, effort):
    best = half_width * np.linspace(0.2, -0.45, size)
    bounds = [(-half_width, half_width)] * size
    for seed in range(3):
        found = mars(lambda x: function(x - best), bounds, seed=seed, vectorized=True, **effort)
        assert found.value < 1e-3


def test_the_polish_follows_a_curved_valley():
    def rosenbrock(x):
        return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()

    found = mars(rosenbrock, [(-2, 2)] * 4, evaluations=8000, polish=0.8)
    np.testing.assert_allclose(found.x, 1, atol=1e-3)


def test_steps_follow_the_papers_sizes_inside_the_box_and_the_budget():
    batches = []

    def objective(points):
        batches.append(points)
        return np.where(points[:, 0] > 0.9, np.nan, -points.sum(axis=1))

    found = mars(objective, [(0, 1), (-3, -2)], evaluations=900, vectorized=True)
    points = np.concatenate(batches)
    assert [len(b) for b in batches[1:]] == [max(4, int(k**0.502)) for k in range(1, len(batches))]
    assert len(points) == found.evaluations <= 900
    assert ((points >= [0, -3]) & (points <= [1, -2])).all()
    assert found.value == -points[points[:, 0] <= 0.9].sum(axis=1).max() == -found.x.sum()
    again = mars(objective, [(0, 1), (-3, -2)], evaluations=900, vectorized=True)
    assert again.value == found.value


@pytest.mark.parametrize("arguments", [{"bounds": [(1, 0)]}, {"bounds": [(0, 1)], "start": [2]}])
def test_a_bad_box_is_refused(arguments):
    with pytest.raises(InputError, match="bounds"):
        mars(np.sum, **arguments)
