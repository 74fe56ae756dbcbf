"""The sections that describe a receiver. One code reads them all, and its messages say `receiver`."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from qkdcore._errors import InputError

STATION_KEYS = ("receiver", "bob", "alice")

# The section or one of its keys, but not a file such as receiver.csv.
_RECEIVER = re.compile(
    r"^receiver(?=:)|(?<![\w/\\\"])receiver(?=\.(?:[a-z]+_[a-z_]+|rename|settings|optics)\b(?!\.\w))"
)
_HIS_ARM = re.compile(r"\bchannel\.(?=loss_db\b|signal_mode\b)")


def receiver_key(document: Mapping[str, object]) -> str:
    """The name that a scenario gives to Bob's section."""
    return "bob" if "bob" in document and "receiver" not in document else "receiver"


def said_of(section: str, message: str) -> str:
    """A message about `receiver` and Bob's arm of the link, with the keys of this section in their place."""
    message = _RECEIVER.sub(section, message)
    return _HIS_ARM.sub("channel.alice_", message) if section == "alice" else message


@contextmanager
def speaking_of(section: str) -> Iterator[None]:
    try:
        yield
    except (InputError, ValueError) as error:
        if error.args and isinstance(error.args[0], str):
            error.args = (said_of(section, error.args[0]), *error.args[1:])
        raise
