"""The failures that users can meet, each with the exit status of the command line."""


class QkdcoreError(Exception):
    """Base of every error that qkdcore raises on purpose."""

    exit_status = 1


class CertificationError(QkdcoreError):
    """A solve failed, or a certificate does not prove its claim. No rate exists."""

    exit_status = 1


class InputError(QkdcoreError, ValueError):
    """A scenario, table or stored file cannot be used as it is."""

    exit_status = 2


class InconsistentDataError(QkdcoreError):
    """No quantum state gives these observations on this receiver."""

    exit_status = 3
