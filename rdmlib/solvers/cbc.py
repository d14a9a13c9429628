"""Hand a PuLP problem to a solver, and check what comes back."""

import copy
import shutil
import tempfile
from pathlib import Path

import pulp

from rdmlib.solvers.problem import SolverError

#: The largest violation of a constraint or bound that a solution may have. CBC prints 8 digits.
MAX_RESIDUAL = 1e-5


def cbc() -> pulp.LpSolver:
    """CBC, preferring one on the PATH: the copy that PuLP bundles for macOS is x86 only."""
    path = shutil.which("cbc") or pulp.PULP_CBC_CMD.pulp_cbc_path
    tight = ["primalTolerance 1e-9", "dualTolerance 1e-9"]
    return pulp.COIN_CMD(path=path, msg=False, mip=False, options=tight)


def solve(problem: pulp.LpProblem, solver: pulp.LpSolver | None = None) -> None:
    """Solve in place, by CBC unless told otherwise. Raise unless the answer is a feasible optimum.

    PuLP calls a CBC run that was stopped "optimal", so the status alone is not enough.
    """
    solver = cbc() if solver is None else copy.copy(solver)
    with tempfile.TemporaryDirectory(prefix="rdmlib-", dir=_scratch_parent()) as scratch:
        solver.tmpDir = scratch
        try:
            problem.solve(solver)
        except (pulp.PulpSolverError, OSError) as error:
            raise SolverError(f"{solver.name} failed: {error}") from error
    if problem.status != pulp.LpStatusOptimal:
        raise SolverError(f"{solver.name} ended with the status {pulp.LpStatus[problem.status]}")
    if problem.sol_status != pulp.LpSolutionOptimal:
        raise SolverError(f"{solver.name} was stopped before it reached the optimum")
    for variable in problem.variables():
        variable.varValue = variable.varValue or 0.0  # None means unused
    for item in (*problem.constraints(), *problem.variables()):
        if not item.valid(MAX_RESIDUAL):
            raise SolverError(f"the answer of {solver.name} violates {item.name}")


def _scratch_parent() -> str:
    """A temporary folder without a space in its path, as PuLP splits CBC's command at spaces."""
    for folder in (tempfile.gettempdir(), "/tmp", "/var/tmp"):
        if " " not in folder and Path(folder).is_dir():
            return folder
    return tempfile.gettempdir()
