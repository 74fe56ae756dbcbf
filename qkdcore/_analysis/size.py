"""The old place of the limits."""

from qkdcore._limits import block_census, eigenvalue_work

__all__ = ["block_census", "eigenvalue_work"]
