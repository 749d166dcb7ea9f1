"""What the common path works out by itself agrees with SciPy."""

import numpy as np
import pytest
from scipy import sparse, special, stats

import desim as ds
from desim.analysis import graphs
from desim.analysis.intervals import t_quantile
from desim.inputs.families import exact_estimates, in_scipy, scaled_moments
from desim.inputs.special import digamma


@pytest.mark.parametrize("p", [0.1, 0.5, 0.51, 0.75, 0.975, 0.9995, 1 - 1e-9])
def test_quantiles_of_t(p):
    freedom = np.array([0, np.nan, 0.5, *np.geomspace(1, 1e5, 60), np.inf])
    # SciPy's own are right to about 10 digits before its release 1.17.
    assert t_quantile(p, freedom) == pytest.approx(special.stdtrit(freedom, p), rel=1e-9, nan_ok=True)


def test_quantiles_of_t_in_closed_form():
    p = 0.975
    exact = [np.tan(np.pi * (p - 0.5)), (2 * p - 1) / np.sqrt(2 * p * (1 - p))]
    assert t_quantile(p, np.array([1, 2])) == pytest.approx(exact, rel=1e-13)


def test_digamma():
    x = np.geomspace(1e-6, 1e8, 200)
    assert [digamma(one) for one in x] == pytest.approx(special.digamma(x), rel=1e-14, abs=1e-14)


@pytest.mark.parametrize("family", [ds.Exponential, ds.Gamma, ds.Weibull, ds.LogNormal])
def test_fits_and_their_moments(family):
    x = np.random.default_rng(1).gamma(2.5, 3.0, 200)
    arguments = exact_estimates(family, x).arguments
    distribution, given = in_scipy(family, arguments)
    scale, moments = scaled_moments(family, arguments, np.array([2.0, 4.0]))
    assert moments * [scale**2, scale**4] == pytest.approx([distribution.moment(k, *given) for k in (2, 4)])
    assert family is not ds.Gamma or given == pytest.approx(stats.gamma.fit(x, floc=0), rel=1e-14)


@pytest.mark.parametrize("seed", range(30))
def test_components_and_flows_of_a_random_graph(seed, monkeypatch):
    random = np.random.default_rng(seed)
    size, edges = 25, 10 + 2 * seed
    rows, columns = random.integers(size, size=(2, edges))
    count, mine = graphs.strong_components([set(rows[columns == i].tolist()) for i in range(size)])
    graph = sparse.coo_array((np.ones(edges), (rows, columns)), (size, size))
    theirs = sparse.csgraph.connected_components(graph, connection="strong")
    assert count == theirs[0] == len(set(mine)) == len(set(zip(mine, theirs[1], strict=True)))
    weights = (0.9 if seed % 5 else 1.7) / np.bincount(columns)[columns]  # a fork sends on more than it gets
    right = np.eye(size)[columns[0]]
    dense = graphs.balance(rows, columns, weights, right)
    monkeypatch.setattr(graphs, "MOST_DENSE", 0)
    assert dense == pytest.approx(graphs.balance(rows, columns, weights, right), rel=1e-10)
