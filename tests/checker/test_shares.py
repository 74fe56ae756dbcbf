"""The one comparison of `sent` with Alice's probabilities, against the exact binomial tail."""

import pytest
from flint import arb, ctx
from scipy.stats import binom

from qkdcore._checker.runs import chance as exact
from qkdcore._model.balls import BITS


def departs(part, whole, probability):
    with ctx.workprec(BITS):
        return exact.departs(part, whole, arb(probability))


@pytest.mark.parametrize("whole", [100, 10**4, 10**8])
@pytest.mark.parametrize("probability", [1e-3, 0.1, 0.5, 0.97])
def test_chance_passes_and_little_more(whole, probability):
    def tail_end(chance):
        return int(binom.ppf(chance, whole, probability)), int(binom.isf(chance, whole, probability))

    assert not any(departs(part, whole, probability) for part in tail_end(5e-11))
    low, high = tail_end(1e-13)
    assert all(departs(part, whole, probability) for part in (low - 1, high + 1) if 0 <= part <= whole)


def test_no_digit_is_forgiven_in_a_long_run():
    assert not departs(10**18, 3 * 10**18, 1 / 3)
    assert departs(10**18, 3 * 10**18, 0.33333333)


def test_the_ends():
    assert not any(departs(*case) for case in ((0, 0, 0.5), (10**9, 10**9, 1.0), (0, 10**9, 0.0)))
    assert all(departs(*case) for case in ((1, 10, 0.0), (0, 100, 0.5), (50, 100, 1.0)))
    assert departs(1, 10**18, 0.5)
    assert departs(10**18 - 1, 10**18, 0.5)
