"""The one comparison of `sent` with Alice's probabilities, against the exact binomial tail."""

import pytest
from scipy.stats import binom

from qkdcore._analysis.shares import departs


@pytest.mark.parametrize("whole", [100, 10**4, 10**8])
@pytest.mark.parametrize("probability", [1e-3, 0.1, 0.5, 0.97])
def test_chance_passes_and_little_more(whole, probability):
    def tail_end(chance):
        return int(binom.ppf(chance, whole, probability)), int(binom.isf(chance, whole, probability))

    assert not any(departs(part, whole, probability) for part in tail_end(5e-11))
    low, high = tail_end(1e-13)
    assert all(departs(part, whole, probability) for part in (low - 1, high + 1) if 0 <= part <= whole)


@pytest.mark.parametrize("whole", [3 * 10**12, 3 * 10**18])
def test_six_digits_are_enough_however_long_the_run(whole):
    assert not departs(whole // 3, whole, 0.333333)
    assert departs(whole // 3, whole, 0.33333)
    assert not departs(whole // 3, whole, 0.333, leeway=2e-3)


def test_the_ends():
    assert not any(departs(*case) for case in ((0, 0, 0.5), (10**9, 10**9, 1.0), (0, 10**9, 0.0)))
    assert all(departs(*case) for case in ((1, 10, 0.0), (0, 100, 0.5), (50, 100, 1.0)))
    assert departs(1, 10**18, 0.5)
    assert departs(10**18 - 1, 10**18, 0.5)
