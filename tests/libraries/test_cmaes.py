import cmaes
import numpy as np
import pytest

from tuner.strategies.search.evolution import Evolution


def valley(points):
    return (100 * (points[:, 1:] - points[:, :-1] ** 2) ** 2 + (1 - points[:, :-1]) ** 2).sum(axis=1)


@pytest.mark.parametrize(("size", "population"), [(2, 32), (6, 32), (14, 32), (24, 64)])
@pytest.mark.parametrize("spread", [1.0, 1e-3])  # From the second, the spread first has to grow.
def test_our_cma_es_takes_the_steps_of_the_cmaes_library(size, population, spread):
    ours = Evolution(np.zeros(size), spread, population, seed=3)
    theirs = cmaes.CMA(np.zeros(size), spread, population_size=population)
    for _ in range(25):
        points = ours.ask()
        scores = valley(points)
        ours.tell(scores)
        theirs.tell(list(zip(points, scores, strict=True)))
        assert ours._mean == pytest.approx(theirs.mean, rel=1e-6, abs=1e-9)
        assert ours._spread == pytest.approx(theirs._sigma, rel=1e-6)
        assert ours._covariance == pytest.approx(theirs._C, rel=1e-5, abs=1e-8)


def test_one_knob_is_searched_too():
    search = Evolution(np.zeros(1), 1.0, 32, seed=0)
    for _ in range(30):
        points = search.ask()
        search.tell(np.abs(points[:, 0] - 7))
    assert points == pytest.approx(np.full((32, 1), 7.0), abs=1e-2)
