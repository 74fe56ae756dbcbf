"""The old home of a sentence."""

from qkdcore._caveats.shortfall import no_length_reason as no_length_reason
