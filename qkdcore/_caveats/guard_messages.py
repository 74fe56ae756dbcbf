"""What the guards of a run found, in sentences that name the keys of a scenario."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from qkdcore._checker.runs import faults
from qkdcore._checker.runs.choices import unlikely_shares
from qkdcore._checker.runs.double_clicks import multiple_clicks, shortages
from qkdcore._checker.runs.faults import Share, Shortage
from qkdcore._checker.runs.sides import sides_of
from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._model.scenario import Counts, Scenario, Source

_PAIRS = {
    "key": "double clicks in {}'s key basis",
    "check": "double clicks in {}'s check basis",
    "both": "cross clicks (in both of {}'s bases at once)",
    "other": "double clicks with {} in the other basis",
    "several": "rounds with several clicks at {}'s station",
    "coincident": "coincidences with several clicks at {}'s station",
}


@contextmanager
def in_words() -> Iterator[None]:
    """Turns a guard's refusal into the error that users get."""
    try:
        yield
    except faults.Fault as fault:
        kind = InputError if isinstance(fault, InputError) else InconsistentDataError
        raise kind(_describe(fault)) from None


def _describe(fault: faults.Fault) -> str:
    match fault:
        case faults.ImpossibleLeak(leak):
            return f"The leak is a number of bits, at least 0, and not {leak!r}."
        case faults.PlannedOnThisRun():
            return (
                "The plan was made from these same counts, so its scores were tuned to them, and a length "
                "would be no security claim. Apply it to a later run, or make a plan from a simulated "
                "channel or an earlier run."
            )
        case faults.ForbiddenStop(rounds, finite):
            why = f"which is no multiple of finite.frame_rounds, {finite.frame_rounds:,}"
            if finite.max_rounds is not None and rounds > finite.max_rounds:
                why = f"more than the {finite.max_rounds:,} of finite.max_rounds"
            return (
                f"The run has {rounds:,} rounds, {why}. The plan pays only for the stops that it allows. "
                "Count the rounds up to the stop that your rule gave, and discard all later ones."
            )
        case faults.MissingSample(finite):
            return (
                "The plan discloses a sample of the key rounds (finite.test_fraction is "
                f"{finite.test_fraction:g}), but the run's table has no column `key`. It must count the "
                "undisclosed key rounds there, and the sample in the kept cells."
            )
        case faults.UnlikelySending(source, shares):
            return _describe_sending(source, shares)
        case faults.UnlikelySetting(receiver, share):
            stated = float(receiver.layout.key_probability)
            return (
                f"Bob's key basis has a share of {share:.9g} in the table, but "
                f"receiver.key_basis_probability is {stated:.9g}, so there is no key length. Correct that "
                "probability, or the table's columns of rounds without a click."
            )
        case faults.DroppedPairs(shortage, is_of_plan):
            number = f"only {shortage.counted:,}" if shortage.counted else "no"
            origin = "its plan expects" if is_of_plan else "its single clicks imply"
            dim = " If they were logged, and the link was only dimmer, plan later runs for that brightness."
            return (
                f"The table has {number} {_name_pairs(shortage)}, where {origin} about "
                f"{shortage.expected:.2g}, so there is no key. They seem to have been dropped or "
                "resolved when the run was logged. Eve can then send bright pulses that count only where "
                f"{shortage.owner} measures in her basis, and learn every bit. Log each round in which "
                f"several detectors click.{dim if is_of_plan else ''}"
            )
        case faults.SimulatedMultiples():
            return (
                "The table has only coincidences and singles, so there is no key length. Count the rounds "
                "with several clicks at one station too, as a row and a column `several`."
            )
        case faults.HiddenErrors():
            return (
                "With source.key_bases: both and no finite.test_fraction, each basis is checked by the "
                "errors of the other, so the table cannot have a column `key`. Bob counts every key round by "
                "its state and outcome, once error correction has told him Alice's bits."
            )
        case faults.ImpossibleFollowed(basis, followed, key_rounds, of_dark_counts, section):
            why = f"but only {key_rounds:,} key rounds"
            if followed <= key_rounds:
                why = f"where the dark counts of the other arm alone give about {of_dark_counts:.2g}"
            return (
                f"The table has {followed:,} followed key rounds in the basis {basis}, {why}, so there is no "
                f"key. The column `{followed_column(section)}` must count each key round after which the "
                f"other arm clicks within {section}.dead_time_ns, even in a vetoed round."
            )
        case faults.MissingHeldRounds(clicks, rounds, held, True, section):
            return (
                f"The table has {clicks:,} clicks in {rounds:,} rounds, but {section}.dead_time_ns vetoes "
                f"the {held:,} rounds after each, so there is no key. Vetoed rounds must stay in the table, "
                "as rounds without a click, even if a detector clicked in them. If they are there, check "
                f"{section}.dead_time_ns."
            )
        case faults.MissingHeldRounds(clicks, rounds, held, _, section):
            return (
                f"The table has {clicks:,} clicks in {rounds:,} rounds, but {section}.hold_off_ns turns the "
                f"detectors off for {held:,} rounds after each, so there is no key. Held-off rounds must "
                "stay in the table, as rounds without a click. If they are there, check "
                f"{section}.hold_off_ns."
            )
        case faults.NoFit():
            return (
                "No attack was found that gives these counts with this source and receiver, so there is no "
                "key length."
            )
    raise NotImplementedError(f"{fault!r} has no message")


def followed_column(section: str) -> str:
    return "alice_followed" if section == "alice" else "followed"


def _name_pairs(shortage: Shortage) -> str:
    return _PAIRS[shortage.kind].format(shortage.owner)


def double_click_warnings(scenario: Scenario, counts: Counts) -> Iterator[str]:
    """Where they are few, and yet not so few that the table is refused."""
    if counts.has_simulated_multiples:  # which has its own warning
        return
    for shortage in shortages(scenario, counts):
        yield (
            f"The table has {shortage.counted:,} {_name_pairs(shortage)}, where its single clicks imply "
            f"about {float(shortage.expected):.2g}. The result holds only if none of them were dropped when "
            "the run was logged."
        )
    for side in sides_of(scenario, counts):
        if side.receiver.is_station and not multiple_clicks(side)[0]:
            yield (
                f"The table has no coincidence with several clicks at {side.owner}'s station, and so few "
                "clicks that this may be chance. The result holds only if the logger would have kept such a "
                "round. If it drops them, Eve may know every bit."
            )


def _describe_sending(source: Source, shares: Iterable[Share]) -> str:
    headline = (
        "Alice's probabilities do not give the rows' rounds, so there is no key length. Even a slight "
        "departure can raise one far too high. If `sent` is right, plan later runs with the true values."
    )
    together = (
        "No single row is far off, but all together are. Check each probability, key_basis_probability "
        "and source.state_probabilities."
    )
    found = [describe_share(source, share) for share in one_for_each_key(source, shares)]
    return "\n  - ".join([headline, *(found or [together])])


def one_for_each_key(source: Source, shares: Iterable[Share]) -> list[Share]:
    """The first for each key of the scenario that is at fault, and for the states one for each basis."""
    found: dict[tuple[str, frozenset[str]], Share] = {}
    for share in shares:
        found.setdefault((_key(source, share), frozenset(share.states)), share)
    return list(found.values())


def _key(source: Source, share: Share) -> str:
    """The key of a scenario that states this probability."""
    own = f"source.intensities.{share.intensities[0].name}"
    if share.choice == "state":
        return "source.state_probabilities"
    if share.choice == "intensity":
        return f"{own}.probability"
    # A stored plan does not say which intensities stated their own, but it shows whether they differ.
    is_known = any(each.has_own_basis for each in source.intensities)
    is_common = len({each.key_basis_probability for each in source.intensities}) == 1
    if (is_known or is_common) and not all(each.has_own_basis for each in share.intensities):
        return "source.key_basis_probability"
    return f"{own}.key_basis_probability"


def _where(source: Source, share: Share) -> str:
    """Which intensity's rounds these are, unless they are those of all."""
    if share.choice == "intensity" or share.intensities == source.intensities:
        return ""
    return f" for {share.intensities[0].name}"


def _stated_and_found(share: Share) -> tuple[str, str]:
    """With digits enough to tell them apart."""
    stated, found = float(share.stated), share.part / share.whole
    digits = 6 if abs(found - stated) > 1e-4 * stated else 12
    return f"{stated:.{digits}g}", f"{found:.{digits}g}"


def describe_share(source: Source, share: Share) -> str:
    stated, found = _stated_and_found(share)
    key, where = _key(source, share), _where(source, share)
    if share.choice != "state":
        it = " it" if share.choice == "intensity" else ""
        return f"{key} is {stated}, but `sent` gives{it} {found}{where}."
    state, *others = share.states
    rule = "they are taken to be equally likely"
    if source.state_probabilities:
        rule = f"{state} has the probability {stated} among them"
    return (
        f"The table has {share.part:,} rounds of {state} and {share.whole - share.part:,} of "
        f"{' and '.join(others)}{where}, a share of {found}, but {rule}. State a biased generator with {key}."
    )


def share_warnings(source: Source, counts: Counts) -> Iterator[str]:
    """For a rate or a forecast. A key length allows no such departure."""
    for share in one_for_each_key(source, unlikely_shares(source, counts.by_state or counts)):
        stated, found = _stated_and_found(share)
        if share.choice == "state":
            fault = describe_share(source, share)
        else:
            key, where = _key(source, share), _where(source, share)
            fault = f"{key} is {stated}, but the table's share of rounds is {found}{where}."
        yield f"{fault} The result is for {stated}, and such a run would get no key length."
