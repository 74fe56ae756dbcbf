"""The conditions under which the theorem applies. A stored certificate may hold anything."""

import math
from typing import get_args

import numpy as np

from qkdcore._checker.certificate import Certificate, Minorant, Plan, RenyiMinorant
from qkdcore._checker.devices import (
    ABOVE_0,
    BELOW_1,
    FINITE,
    Conditions,
    require,
    require_devices,
    whole,
    within,
)
from qkdcore._model.arms import MAX_CLASS_START
from qkdcore._model.cover import Cover
from qkdcore._model.flags import extra_dark_tails
from qkdcore._model.layout import MAX_OUTPUTS
from qkdcore._model.pairs import Pairs, has_dead_time, stations_of
from qkdcore._model.parts import part_count
from qkdcore._model.records import kept_events, trials_of
from qkdcore._model.scenario import MAX_NEIGHBOURS, Counts, Scenario
from qkdcore._model.station import MAX_STATION_PHOTONS
from qkdcore._model.witnesses import EXTRA_DARK, Style


def require_counts(counts: Counts, scenario: Scenario) -> None:
    receiver, source = scenario.receiver, scenario.source
    rows = source.rows(counts.is_coarse)
    key = counts.key or (0,) * len(rows)
    require(
        {
            "the list of outcomes": counts.outcomes in receiver.layout.table_forms,
            "the list of rows": counts.rows == rows,
            "a count": [len(row) for row in counts.clicks] == [len(counts.outcomes)] * len(rows)
            and len(counts.sent) == len(key) == len(rows)
            and whole((count for row in (*counts.clicks, counts.sent, key) for count in row), 0, 2**64)
            and all(sum(c) + k <= sent for c, k, sent in zip(counts.clicks, key, counts.sent, strict=True))
            and all(trials_of(source, counts)),
            "a column of key rounds without a finite run": scenario.finite is not None or not any(key),
            "the failure probability": within([counts.failure_probability], ABOVE_0, BELOW_1),
        }
    )
    # A dead time needs two more counts, and nothing else may have them.
    rounds = sum(counts.sent)
    followed_holds, vetoed_holds = counts.followed is None, counts.vetoed_clicks is None
    if has_dead_time(scenario):
        followed, needed = counts.followed or (), len(stations_of(receiver, source)) * len(source.key_bases)
        followed_holds = len(followed) == needed and whole(followed, 0, rounds)
    if receiver.dead_time_ns and receiver.afterpulse_probability:
        vetoed_holds = whole([counts.vetoed_clicks], 0, MAX_OUTPUTS * rounds)
    require({"the count of followed key rounds": followed_holds})
    require({"the count of clicks in vetoed rounds": vetoed_holds})


def require_announceable(counts: Counts, scenario: Scenario) -> None:
    """A plan's premise puts no limit on the score of a record that the protocol never announces."""
    assert scenario.finite is not None
    making_key = {intensity.name for intensity in scenario.source.intensities if intensity.makes_key}
    for row, hidden in enumerate(counts.key or ()):
        name, label = counts.rows[row]
        kept = sum(
            n
            for n, event in zip(counts.clicks[row], counts.outcomes, strict=True)
            if event in kept_events(scenario.receiver.layout, scenario.source.basis_of(label))
        )
        if name in making_key and scenario.source.basis_of(label) in scenario.source.key_bases:
            require({"a disclosed key round without a sample": scenario.finite.test_fraction > 0 or not kept})
        else:
            require({"a key round in a row that makes no key": not hidden})


def _require_scenario(scenario: Scenario) -> None:
    analysis, data, finite = scenario.analysis, scenario.data, scenario.finite
    require_devices(scenario)
    if isinstance(data, Counts):
        require_counts(data, scenario)
    require(
        {
            "the error correction efficiency": within([analysis.error_correction_efficiency], 1, FINITE),
            "the method": analysis.method in ("flag_state", "cutoff") and isinstance(analysis.photons, int),
            "the finite run": finite is None
            or (
                whole([finite.rounds], 1, 2**70)
                and within([finite.secrecy, finite.correctness], ABOVE_0, BELOW_1)
                and within([finite.test_fraction], 0, BELOW_1)
            ),
            "a proof for both bases at once, with no sample,": part_count(scenario) == 1,
            "the list of stops": finite is None
            or (
                whole([finite.frame_rounds, finite.key_rounds or 1], 1, 2**70)
                and (finite.max_rounds is None or whole([finite.max_rounds], finite.frame_rounds, 2**70))
            ),
        }
    )


def _plan_conditions(plan: Plan, scenario: Scenario) -> Conditions:
    source, layout = scenario.source, scenario.receiver.layout
    return {
        "the Rényi order": within([plan.renyi_order], math.nextafter(1, 2), math.nextafter(2, 1)),
        "the list of records": plan.outcomes in layout.table_forms,
        "the table of expected outcomes": plan.expected.dtype == np.float64
        and plan.expected.shape == (len(source.intensities), len(source.states), len(layout.outcomes))
        and bool(((plan.expected >= 0) & (plan.expected <= 1)).all()),
    }


def _is_cover(cover: Cover) -> bool:
    losses = {
        "listed": "none common all",
        "corners": "none common all",
        "faces": "peak common all",
        "arms": "common",
    }
    boxes = (None, 1, 2) if cover.modes in ("corners", "faces") else (None,)
    return cover.loss in losses.get(cover.modes, "").split() and cover.one_box_from in boxes


def _analysis_conditions(certificate: Certificate) -> Conditions:
    scenario, tails, classes = certificate.scenario, certificate.tails, certificate.classes
    receiver, analysis, style, photons = (
        scenario.receiver,
        scenario.analysis,
        certificate.style,
        certificate.photons,
    )
    dark_tails = extra_dark_tails(receiver, style, photons, bool(classes))
    return {
        "the analysis": style in get_args(Style)
        and _is_cover(certificate.cover)
        and photons >= (0 if classes else 1),
        "the list of photon classes": not classes
        or (
            style == "strict"
            and whole(classes, 1, MAX_CLASS_START)
            and classes[0] == photons + 1
            and list(classes) == sorted(set(classes))
        ),
        "the cut-off, which the scenario does not assume,": style != "cutoff"
        or (analysis.method, analysis.photons) == ("cutoff", photons),
        "a tail of a cut-off": style != "cutoff" or tails == dark_tails,
        "the limit on further dark clicks": tuple(tail for tail in tails if tail.witness == EXTRA_DARK)
        == dark_tails,
        "the paper's analysis, for another setting than its own,": style != "paper" or scenario.is_ideal,
        "the cover, which ignores the tolerance,": certificate.cover.has_vertices
        or not receiver.is_uncertain,
        # The cover `arms` holds no operator of Bob's, only how far apart his arms can be.
        "the cover, for optics that are known or not,": (certificate.cover.modes == "arms")
        == receiver.unknown_optics,
        "a use of unknown optics": not receiver.unknown_optics or (photons == 0 and tails == dark_tails),
        "the limit on the next pulses' photons": whole([certificate.neighbours], 0, MAX_NEIGHBOURS),
        "a tail above the threshold": all(tail.above <= photons for tail in tails),
    }


def _station_conditions(certificate: Certificate) -> Conditions:
    """Alice's side of an entangled link is analysed as Bob's is, with strict flags and without vouching."""
    station, is_pairs = certificate.station, isinstance(certificate.scenario.source, Pairs)
    if station is None or not is_pairs:
        return {"the analysis of Alice's station": station is None and not is_pairs}
    return {
        "the analysis of an entangled link": certificate.style == "strict" and not certificate.classes,
        "a station's cover, which needs vertices,": _is_cover(station.cover)
        and all(cover.modes in ("corners", "faces") for cover in (station.cover, certificate.cover)),
        "Alice's threshold": whole([station.photons], 1, MAX_STATION_PHOTONS),
        "a tail of Alice's": all(tail.above == station.photons for tail in station.tails),
    }


def _minorant_conditions(certificate: Certificate) -> Conditions:
    entries = np.float64 if certificate.scenario.is_real else np.complex128
    parts = [part for minorant in certificate.minorants for part in vars(minorant).items()]
    return {
        "the kind of entropy": all(
            type(minorant) is (RenyiMinorant if certificate.plan else Minorant)
            for minorant in certificate.minorants
        ),
        "a number that is no finite double": all(
            array.dtype == (np.float64 if name == "spectrum" else entries) and np.isfinite(array).all()
            for name, array in parts
        ),
    }


def require_premises(certificate: Certificate) -> None:
    scenario, plan = certificate.scenario, certificate.plan
    _require_scenario(scenario)
    require({"the regime": (plan is None) == (scenario.finite is None)})
    require(_plan_conditions(plan, scenario) if plan else {})
    require(_analysis_conditions(certificate))
    require(_station_conditions(certificate))
    require(_minorant_conditions(certificate))
