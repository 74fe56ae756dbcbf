"""What the guards of a run found, in sentences."""

from collections.abc import Iterator

from qkdcore._checker.runs.choices import describe_share, unlikely_shares
from qkdcore._model.scenario import Counts, Source


def name_pairs(kind: str) -> str:
    return kind


def share_warnings(source: Source, counts: Counts) -> Iterator[str]:
    """For a rate or a forecast. A key length allows no such departure."""
    for share in unlikely_shares(source, counts.by_state or counts):
        stated, found = share.texts()
        fault = f"{share.setting} is {stated}, but the table's share of rounds is {found}{share.where}."
        if share.states:
            fault = describe_share(source, share)
        yield f"{fault} The result is for {stated}, and such a run would get no key length."
