"""A plan inside a running system."""

import os
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

from qkdcore._display import Displayed
from qkdcore._result import KeyLengthResult, KeyRateResult

if TYPE_CHECKING:
    import pandas
    import xarray

    from qkdcore._pipeline.scoring import OpenPlan

    RunCounts: TypeAlias = str | os.PathLike[str] | Mapping[Any, Any] | xarray.DataArray | pandas.DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Displayed):
    """A checked plan, from `make_plan` or `load_plan`. It never changes, and threads may share it."""

    _open: "OpenPlan"
    _forecast: KeyRateResult | None = field(default=None)

    def __post_init__(self) -> None:
        from qkdcore._pipeline.scoring import OpenPlan

        if not isinstance(self._open, OpenPlan):
            raise TypeError("A Plan comes from qkdcore.make_plan(scenario) or qkdcore.load_plan(path).")

    @property
    def forecast(self) -> KeyRateResult:
        """For the run that it was made for. It is no security claim."""
        return deepcopy(self._forecast or self._open.forecast)

    @property
    def sha256(self) -> str:
        """Of its file, as `save` writes it."""
        return self._open.sha256

    def length(
        self, counts: "RunCounts", leak: float, *, reading: Mapping[str, Any] | None = None
    ) -> KeyLengthResult:
        """The secure key length of a run that was made after this plan.

        `counts` is an xarray.DataArray, a DataFrame, nested mappings, or the path of a table. `leak` is the
        limit, in bits, on all messages of error correction in both directions, as set from public data.
        `reading` holds the keys of a scenario's `counts` section that say how to read the table.

        Raises InputError for bad input or a plan made from these same counts, and InconsistentDataError for
        counts that do not fit the plan's devices.
        """
        return self._open.length(counts, leak, reading)

    def save(self, path: str | os.PathLike[str]) -> str | None:
        """Write the plan's file. If another plan was there, it is kept, and its new path is returned."""
        kept = self._open.save(path)
        return None if kept is None else os.fspath(kept)

    def __reduce__(self) -> tuple[Callable[..., "Plan"], tuple[bytes, KeyRateResult | None]]:
        """Another process gets the file's content, and checks it for itself."""
        return _checked_again, (self._open.image, self._forecast)

    def _figures(self) -> dict[str, object]:
        return {"forecast key_length": self.forecast.key_length, "sha256": f"{self.sha256[:20]}..."}

    def _warnings(self) -> list[str]:
        return self.forecast._warnings()


def _checked_again(image: bytes, forecast: KeyRateResult | None) -> Plan:
    from qkdcore._pipeline.scoring import OpenPlan

    return Plan(OpenPlan("The plan", image), forecast)
