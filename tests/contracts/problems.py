import numpy as np
from hypothesis import strategies as st


@st.composite
def problems(draw, sizes=(1, 2, 3, 5, 10, 12, 30, 98, 400)):
    """Small problems with ties, constant indices, zero weights, gaps and thin tails."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.sampled_from(sizes))
    index = rng.normal(size=n)
    loss = np.clip(0.1 + draw(st.sampled_from([0.25, 0.1, 0, -0.1])) * index, 0, 1)
    loss = np.clip(loss + draw(st.sampled_from([0, 0.03, 0.2])) * rng.normal(size=n), 0, 1)
    shape = draw(st.sampled_from(["smooth", "smooth", "ties", "ties", "constant", "skewed"]))
    if shape == "ties":
        index, loss = index.round(), loss.round(1)
    elif shape == "constant":
        index[:] = 3.0
    elif shape == "skewed":
        index = np.exp(2 * index)
    weights = draw(
        st.sampled_from([np.ones(n), rng.poisson(1.0, n) * 1.0, rng.exponential(size=n) ** 2])
    )
    weights[0] = 1.0
    loss[1:][rng.random(n - 1) < draw(st.sampled_from([0, 0, 0.4]))] = np.nan
    index[1:][rng.random(n - 1) < draw(st.sampled_from([0, 0, 0.2]))] = np.nan
    direction = draw(st.sampled_from(["up", "down"]))
    unit, offset = draw(st.sampled_from([(1, 0), (1e-9, 0), (1e9, 5), (1, 273.15), (25.4, 1e4)]))
    return {
        "loss": loss,
        "index": (index + offset) * unit * (1 if direction == "up" else -1),
        "weights": weights,
        "direction": direction,
        "tail": draw(st.sampled_from([0.1, 0.2, 0.001, 0.05, 0.5, 0.95])),
        "loading": draw(st.sampled_from([1.2, 1.0, 1.25, 2.0, 0.7, 12.0])),
        "max_payout": draw(st.sampled_from([1.0, 0.3, 0.05])),
        "max_premium": draw(st.sampled_from([0.1, 0.02, 0.001, 0.0, np.inf])),
        "max_frequency": draw(st.sampled_from([1.0, 1.0, 0.5, 0.2, 0.03])),
    }
