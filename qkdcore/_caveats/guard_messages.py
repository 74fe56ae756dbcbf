"""What the guards of a run found, in sentences that name the keys of a scenario."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from qkdcore._checker.runs import faults
from qkdcore._checker.runs.choices import unlikely_shares
from qkdcore._checker.runs.faults import PairKind, Share
from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._model.scenario import Counts, Source

_PAIRS = {
    "key": "double clicks in Bob's key basis",
    "check": "double clicks in Bob's check basis",
    "both": "cross clicks (in both of Bob's bases at once)",
    "other": "double clicks with Bob in the other basis",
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
        case faults.DroppedPairs(shortage):
            number = f"only {shortage.counted:,}" if shortage.counted else "no"
            return (
                f"The table has {number} {name_pairs(shortage.kind)}, where its single clicks imply about "
                f"{shortage.expected:.2g}, so there is no key. They seem to have been dropped or "
                "resolved when the run was logged. Eve can then send bright pulses that count only where "
                "Bob measures as she did, and learn every bit. Log each round in which several detectors "
                "click."
            )
        case faults.HiddenErrors():
            return (
                "With source.key_bases: both and no finite.test_fraction, each basis is checked by the "
                "errors of the other, so the table cannot have a column `key`. Bob counts every key round by "
                "its state and outcome, once error correction has told him Alice's bits."
            )
        case faults.ImpossibleFollowed(basis, followed, key_rounds, of_dark_counts):
            why = f"but only {key_rounds:,} key rounds"
            if followed <= key_rounds:
                why = f"where the dark counts of the other arm alone give about {of_dark_counts:.2g}"
            return (
                f"The table has {followed:,} followed key rounds in the basis {basis}, {why}, so there is no "
                "key. The column `followed` must count each key round after which the other arm clicks "
                "within receiver.dead_time_ns, even in a vetoed round."
            )
        case faults.MissingHeldRounds(clicks, rounds, held, is_veto=True):
            return (
                f"The table has {clicks:,} clicks in {rounds:,} rounds, but receiver.dead_time_ns vetoes the "
                f"{held:,} rounds after each, so there is no key. Vetoed rounds must stay in the table, as "
                "rounds without a click, even if a detector clicked in them. If they are there, check "
                "receiver.dead_time_ns."
            )
        case faults.MissingHeldRounds(clicks, rounds, held):
            return (
                f"The table has {clicks:,} clicks in {rounds:,} rounds, but receiver.hold_off_ns turns the "
                f"detectors off for {held:,} rounds after each, so there is no key. Held-off rounds must "
                "stay in the table, as rounds without a click. If they are there, check "
                "receiver.hold_off_ns."
            )
        case faults.NoFit():
            return (
                "No attack was found that gives these counts with this source and receiver, so there is no "
                "key length."
            )
    raise NotImplementedError(f"{fault!r} has no message")


def name_pairs(kind: PairKind) -> str:
    return _PAIRS[kind]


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
