import tracemalloc

import numpy as np
import pytest

import qkdcore
from tests.support.cases import paper_receiver, rate
from tests.support.random_scenarios import random_scan, receiver_of


def scan(modes, **more):
    return receiver_of("passive", random_scan(np.random.default_rng(0), "passive", modes), **more)


@pytest.mark.parametrize(
    ("receiver", "analysis", "advice"),
    [
        (paper_receiver("passive"), {"photons": 8}, "reduce analysis.photons to 5"),
        (paper_receiver("active"), {"photons": 10**9}, "above the limit of 12"),
        (scan(16), {"photons": 4}, "reduce analysis.photons to 3"),
        (scan(3000), {"bounds": "paper"}, "bounds: best"),
        (scan(3000), {"method": "cutoff"}, "bounds: best"),
        (scan(3000), {"photons": 4}, "reduce analysis.photons to 3"),
        (scan(8, efficiency_tolerance=0.01), {"bounds": "paper"}, "bounds: best"),
    ],
)
def test_refused_before_allocation_with_what_to_reduce(receiver, analysis, advice):
    rate(paper_receiver("active", modes=1))  # imports are no part of the allocation
    tracemalloc.start()
    try:
        with pytest.raises(qkdcore.InputError, match=advice):
            rate(receiver, **analysis)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_sixteen_modes_are_solved_as_they_are():
    result = rate(scan(16), bounds="paper")
    assert "listed efficiencies" in result.analysis
    assert (
        result.privacy_amplification_upper - result.privacy_amplification
        < 1e-6 * result.detection_probability
    )
