"""Anderson's jumps keep the progress of the method that they speed up."""

import splitting as sp
from splitting.solvers.scaling.equilibrated import Equilibrated
from tests.cones import cone_programs


def test_anderson_does_not_jump_back_along_a_drift_of_the_multipliers(data):
    """On truss3, x rests at zero while the multipliers drift, and the residual is the same all along their way."""
    program = cone_programs(data / "cones")["truss3"]
    result = sp.solve(program.problem(), Equilibrated(sp.Anderson(sp.ADMM())), tol=1e-5, finish=False)
    assert result.converged
    assert program.is_right(result.x)
