"""The stored format, which docs/reference/format.md describes: HDF5 with named dimensions."""

from qkdcore._store.certificates import StoredCertificate, read_certificate, write_certificate
from qkdcore._store.container import FORMAT_VERSION
from qkdcore._store.stages import Failure, read_stage, write_stage

__all__ = [
    "FORMAT_VERSION",
    "Failure",
    "StoredCertificate",
    "read_certificate",
    "read_stage",
    "write_certificate",
    "write_stage",
]
