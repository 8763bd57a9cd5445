"""How the period changes with the parameters."""

import math

import numpy as np

from ddehb.runtime.solution.solution import Solution
from ddehb.runtime.support.resources import solving


@solving()
def period_sensitivity(solution: Solution) -> dict[str, float]:
    """dT/dp for every parameter p, delays included. It is NaN where p has no derivative.

    Pairing the differentiated equations with z leaves d(omega)/dp = -mean(z^T dR/dp), where R is
    the residual x' - F.
    """
    z, model = solution.phase_response.series, solution.system.description
    basis = z.basis.union(solution.cycle.basis)
    cycle, response = solution.cycle.on(basis), basis.fit(z)[None]
    arguments, indices = cycle.arguments_on(basis), range(len(model.parameters))
    columns = cycle.parameter_slopes(cycle.operator(arguments=arguments), arguments, indices)
    slopes = np.array([basis.pairings(response, column[None]).item() for column in columns])
    slopes[list(model.guarded_parameters)] = math.nan
    return dict(zip(model.parameters, (slopes * cycle.period / cycle.omega).tolist(), strict=True))
