"""The search for the isolation that makes Trojan light cheap, on costs with a closed form."""

import pytest

from qkdcore._advice.isolation import find_isolation


def search(cost):
    tried = []
    return find_isolation(cost(0), lambda more_db: tried.append(more_db) or cost(more_db)), tried


@pytest.mark.parametrize("size", [0.005, 0.011, 0.08, 0.9, 30, 3000])
@pytest.mark.parametrize(("slope", "floor"), [(0.05, 0), (0.04, 0), (0.06, 0), (0.05, 0.005)])
def test_the_answer_is_enough_and_nearly_the_least(size, slope, floor):
    def cost(more_db):
        return min(floor + size * 10 ** (-slope * more_db), 1)

    found, _ = search(cost)
    least = next(more_db for more_db in range(400) if cost(more_db) < 0.01)
    assert found.is_enough and found.cost == cost(found.more_db) and least <= found.more_db <= least + 2


def test_the_usual_law_takes_one_trial():
    assert search(lambda more_db: 0.08 * 10 ** (-more_db / 20))[1] == [19]


def test_a_cost_that_no_isolation_removes_is_not_called_small():
    found, _ = search(lambda more_db: 0.02 + 0.1 * 10 ** (-more_db / 20))
    assert not found.is_enough and found.cost == pytest.approx(0.02, abs=1e-4)
