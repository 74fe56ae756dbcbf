"""The stored format, which docs/reference/format.md describes: HDF5 with named dimensions."""

from qkdcore._store.certificates import StoredCertificate, read_certificate, write_certificate
from qkdcore._store.container import FORMAT_VERSION

__all__ = [
    "FORMAT_VERSION",
    "StoredCertificate",
    "read_certificate",
    "write_certificate",
]
