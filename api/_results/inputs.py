"""A response as users ask for it: to the states' rates, or to one parameter."""

from ddehb._results.curve import Curve
from ddehb.runtime.discretisation.basis import Approximation
from ddehb.runtime.solution.sensitivity import parameter_response
from ddehb.runtime.solution.solution import Solution
from ddehb.runtime.stepping.forcing import variable_parameter


def response_to(
    parameter: object, response: Approximation, solution: Solution, orbit: Curve
) -> Curve:
    """With no parameter, the `response` itself."""
    if parameter is None:
        return orbit._beside(response)
    index = variable_parameter(solution.system.model, parameter)
    series, error = parameter_response(solution, response, index)
    name = solution.system.description.parameters[index]
    return Curve(series, float(orbit.period), float(error), (name,))
