"""Putting a certificate or a plan where a user asks for it, without losing what is there."""

from pathlib import Path

from qkdcore._errors import InputError
from qkdcore._replacing import holds_something, not_ours, replace_file


def store_image(path: Path, image: bytes) -> Path | None:
    """Returns the new name of the plan that was there."""
    holds_something(path)  # which names a folder that is missing or read-only
    return replace_file(path, lambda draft: draft.write_bytes(image), keep_earlier=require_replaceable)


def require_replaceable(path: Path) -> bool:
    """Returns whether the file there is a plan."""
    from qkdcore._store import read_certificate
    from qkdcore._store.archive import is_intact

    if not holds_something(path):
        return False
    try:
        stored = read_certificate(path)
    except InputError:
        stored = None
    if not (stored and stored.record.is_intact()):
        raise not_ours(path, "intact certificate or plan of qkdcore")
    if is_intact(path):
        raise InputError(
            f"{path} is named after its content, as the files of the workflow's archive are, so it is not "
            "replaced. Choose another name."
        )
    return stored.certificate.plan is not None
