"""The rows of an analysis: their ends, their coefficients, and the sizes by which the solver scales them."""

import numpy as np
from flint import arb, ctx
from numpy.typing import NDArray

from qkdcore._analysis.blocks import Features
from qkdcore._analysis.data_rows import DataRows, record_map
from qkdcore._analysis.pulses import Pulses
from qkdcore._analysis.rows import Group, Rows, blur_groups, spread_rows, through_blurs
from qkdcore._model.balls import BITS, Floats, midpoints
from qkdcore._model.dead_time import least_charge_price
from qkdcore._model.scenario import Scenario


def finite_ends(features: Features) -> Floats:
    """Of the rows in which the flags show a witness; 0 where there is no end."""
    ends = midpoints(np.concatenate([each.least for each in features.groups["flags"]]))
    return np.where(np.isfinite(ends), ends, 0)


def row_groups(
    features: Features, pulses: Pulses, data: DataRows, excess: tuple[float, ...]
) -> dict[str, Group]:
    bob, relaxation, tails = features.bob, features.relaxation, features.tails
    groups = {"data": Group(len(data.lower), data.lower, data.upper, data.nonnegative)}
    for name, same in features.groups.items():
        least, most = np.concatenate([(each.least, each.most) for each in same], axis=1)
        groups[name] = Group(len(least), midpoints(least), midpoints(most))
    groups["marginal"] = groups["marginal"]._replace(nonnegative=True)
    # Strict flags imply the bounds on weight. Doubled, those never bind, but still scale the blocks.
    weights = [each * (2 if relaxation.style == "strict" else 1) for each in excess]
    weights += [max(bob.extra_dark, 1e-100)] * (len(tails) - len(excess))
    groups["weight"] = Group(
        len(tails) * len(features.sectors), -np.inf, weights * len(features.sectors), True
    )

    place, totals = features.places["couplings"], np.outer(pulses.totals, bob.chances).ravel()
    groups["couplings"] = Group(place.stop - place.start, 0, 0)
    for blur in features.blurs:
        groups |= blur_groups(blur, bob.causes, bob.chances)
    groups["totals"] = Group(len(totals), totals, totals, True)  # of each distribution, in each setting
    groups["limits"] = Group(len(pulses.ranged) * bob.causes, 0, np.inf)  # on each cause of each spare weight
    # No more charges are spent than are left. Once its multiplier is fixed, this is part of the objective.
    has_budget = bool(bob.detectors.afterpulse_probability) and data.charge_price is None
    groups["charge"] = Group(int(has_budget), 0, np.inf)
    if pulses.free:  # only the sum of all weights is known, so every other row is relative to its sector's
        groups["marginal"] = Group(1, 1, 1, True)
        groups["flags"] = groups["flags"]._replace(
            lower=np.asarray(groups["flags"].lower) - finite_ends(features)
        )
        groups["totals"] = Group(len(totals), 0, 0)
        upper = np.repeat(np.where(pulses.free.is_equality, 0, np.inf), bob.causes)
        groups["station"] = Group(len(upper), 0, upper)
    return groups


def row_coefficients(
    scenario: Scenario, features: Features, pulses: Pulses, data: DataRows, rows: Rows
) -> tuple[Floats, Floats]:
    """[feature, row] and [scalar, row], each with the objective as a last column."""
    bob, settings = features.bob, features.bob.detectors.settings
    causes = np.arange(bob.causes)
    on_pulses = _on_pulses(scenario, features, pulses, data, rows).reshape(
        pulses.sending.size, bob.causes, -1
    )
    on_pulse_blurs = through_blurs(pulses.blurs, on_pulses, rows, settings)

    on_carriers = np.tensordot(pulses.least, on_pulses, 1)
    limits = rows.indices("limits").reshape(-1, bob.causes)
    on_carriers[:, causes, limits] = pulses.leeway[:, :, None]
    on_labels, on_distributions = on_carriers[: pulses.labels], on_carriers[pulses.labels :]
    totals = rows.indices("totals").reshape(-1, len(bob.chances))
    on_distributions[np.arange(len(totals))[:, None], causes, totals[:, settings]] = 1
    if pulses.free:
        on_distributions[np.arange(len(totals))[:, None], :, totals] -= bob.chances[:, None]
        on_distributions[:, :, rows.places["marginal"]] = 1
        station, quantum = rows.indices("station").reshape(-1, bob.causes), len(pulses.quantum)
        on_labels[:, causes, station] = pulses.free.coefficients[:, :1]  # the same for all quantum sectors
        on_distributions[:, causes, station] = pulses.free.coefficients[:, quantum:].T[:, :, None]
    on_label_blurs = through_blurs(features.register.blurs, on_labels, rows, settings)

    on_features = rows.coefficients(features.count)
    columns = on_features.shape[1]
    on_features[features.places["causes"]] = on_labels.reshape(-1, columns)
    for name in (*features.groups, "couplings"):
        np.fill_diagonal(on_features[features.places[name], rows.places[name]], -1 if name == "weight" else 1)
    if pulses.free:
        on_traces = on_features[features.places["marginal"]]
        on_traces[:, rows.places["marginal"]] = 1
        shown = rows.indices("flags").reshape(len(on_traces), -1)
        on_traces[np.arange(len(shown))[:, None], shown] = -finite_ends(features).reshape(shown.shape)
    for blur, own in zip(features.blurs, on_label_blurs + on_pulse_blurs, strict=True):
        on_features[features.places[blur.name]] = own.reshape(-1, columns)
    return on_features, on_distributions.reshape(-1, columns)


def _on_pulses(scenario: Scenario, features: Features, pulses: Pulses, data: DataRows, rows: Rows) -> Floats:
    """[i, x, cause, row]: the data's rows and the afterpulses' term, on the true P(cause | i, x)."""
    bob, sending = features.bob, pulses.sending[:, :, None]
    least_price = least_charge_price(scenario.receiver)  # the solve finds what a charge costs beyond this
    on_pulses = rows.coefficients(*pulses.sending.shape, bob.causes)
    on_data = on_pulses[..., rows.places["data"]]
    on_data += bob.response.T @ data.on_outcomes if data.includes_dark_counts else data.on_outcomes
    if data.charge_price is not None:  # each record has its exact factor, and their sum is in the objective
        with ctx.workprec(BITS):
            factors = bob.response * midpoints(
                bob.detectors.charge_factors(arb(data.slope * (least_price + data.charge_price)))
            )
        on_data += factors.T @ record_map(scenario, data.table)
        on_pulses[..., -1] = -sending * factors.sum(axis=0) / data.slope
    elif bob.detectors.afterpulse_probability:
        on_pulses[..., rows.places["charge"].start] = sending * bob.charge_surplus
        on_pulses[..., -1] = -least_price * sending * bob.charge_surplus
    return on_pulses


def auxiliary_scales(features: Features, rows: Rows) -> list[NDArray[np.intp]]:
    """Per auxiliary stack, [block, n]: a row that has the size of each diagonal entry."""
    scales, bob = [], features.bob
    if len(bob.couplings):  # the first probes read the diagonal
        scales.append(
            rows.indices("couplings").reshape(len(bob.couplings), -1)[:, : features.register.dimension]
        )
    for blur in features.blurs:
        spreads = spread_rows(blur, rows, bob.detectors.settings).ravel()
        scales.append(np.stack([rows.indices(f"{blur.name} references"), spreads], axis=1))
    return scales


def row_leeway(features: Features, pulses: Pulses, data: DataRows, rows: int) -> Floats | float:
    """Even an outcome that is never seen may have about r² b, for the references of a blur."""
    if not features.blurs:
        return 0.0
    sizes = data.on_outcomes.max(axis=2)  # [i, x, row]
    rounds = sizes.sum(axis=(0, 1))
    seen = np.isfinite(data.upper) & data.nonnegative & (rounds > 0)  # a column may have no outcome at all
    clicks = (data.upper[seen] / rounds[seen]).max(initial=0)
    of_labels, of_pulses = sizes.sum(axis=0), sizes.reshape(pulses.sending.size, -1)
    leeway = sum(
        blur.radii**2 @ own[blur.targets] * (clicks if blur.limited_by else 1)
        for blurs, own in ((features.register.blurs, of_labels), (pulses.blurs, of_pulses))
        for blur in blurs
    )
    return np.pad(leeway, (0, rows - len(data.upper)))
