"""Run a CVXPY problem on the chosen solver, quietly, and say what to do when MOSEK cannot be used."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from qkdcore._errors import InputError

_TOLERANCE = 1e-9
_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {
        "tol_gap_abs": _TOLERANCE,
        "tol_gap_rel": _TOLERANCE,
        "tol_feas": _TOLERANCE,
        "accept_unknown": True,  # a stalled solve is often accurate enough
    },
    "mosek": {
        "mosek_params": {
            f"MSK_DPAR_INTPNT_CO_TOL_{measure}": _TOLERANCE for measure in ("REL_GAP", "PFEAS", "DFEAS")
        },
        "accept_unknown": True,
    },
}
_USE_CLARABEL = "or set analysis.sdp_solver to clarabel, which needs no licence"


def try_solve(problem: cp.Problem, sdp_solver: str) -> bool:
    """Whether the solver left a finite solution. It may be inaccurate: callers must test them.

    Raises InputError if MOSEK is asked for, and is not installed or has no licence.
    """
    if sdp_solver == "mosek":
        _require_mosek()
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            problem.solve(solver=sdp_solver.upper(), warm_start=False, **_OPTIONS[sdp_solver])
    except cp.SolverError:
        return False
    except BaseException as error:
        if _is_from_mosek(error) and "license" in f"{getattr(error, 'errno', '')} {error}".lower():
            raise InputError(
                "analysis.sdp_solver is mosek, but MOSEK has no usable licence. Put one at ~/mosek/mosek.lic "
                f"or name it in MOSEKLM_LICENSE_FILE, {_USE_CLARABEL}. MOSEK says: {str(error).strip()}"
            ) from error
        # Clarabel reports a failed factorization as a Rust panic, whose class cannot be imported.
        if _is_from_mosek(error) or type(error).__name__ == "PanicException":
            return False
        raise
    values = [variable.value for variable in problem.variables()]
    return problem.status in cp.settings.SOLUTION_PRESENT and all(
        value is not None and np.isfinite(value).all() for value in values
    )


def _require_mosek() -> None:
    try:
        import mosek  # noqa: F401
    except ImportError as error:
        raise InputError(
            "analysis.sdp_solver is mosek, but the mosek package is not installed. "
            f"Run `pip install mosek` and get a licence from mosek.com, {_USE_CLARABEL}."
        ) from error


def _is_from_mosek(error: BaseException) -> bool:
    return type(error).__module__.partition(".")[0] == "mosek"
