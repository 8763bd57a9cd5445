"""A pulse given off the cycle, integrated by JiTCDDE and read off once the run has settled."""

import warnings

import numpy as np
import pytest
from scipy.optimize import least_squares

import ddehb

jitcdde = pytest.importorskip("jitcdde")
symengine = pytest.importorskip("symengine")
t, y = jitcdde.t, jitcdde.y

START = 1.0  # the phase at t = 0
EQUATIONS = {
    "cortico_thalamic": ([y(1), -2 * y(1) - 0.039 * y(0) - 0.4 * y(0, t - 8) - 10 * y(0) ** 3], 8),
    "mackey_glass": ([2 * y(0, t - 1) / (1 + y(0, t - 1) ** 10) - y(0)], 1),
}


class Experiment:
    def __init__(self, name, orbit, forced=None):
        self.orbit, self.mode = orbit, ddehb.floquet(orbit)[0]
        self.size = np.ptp(orbit.at_phase(np.linspace(0, 7))[0]) / 2
        self.turn = np.exp(0.5j * START) if isinstance(self.mode.exponent, complex) else 1
        (*rest, last), self.delay = EQUATIONS[name]
        height = symengine.Symbol("height")
        push = height * self.pulse(t, symengine.exp)
        equations = forced(push) if forced else [*rest, last + push]
        self.delay *= 1.5 if forced else 1
        self.stepper = jitcdde.jitcdde(
            equations, max_delay=self.delay, control_pars=[height], verbose=False
        )
        self.stepper.compile_C(simplify=False)

    def pulse(self, time, exp=np.exp):
        return exp(-((20 * time / self.orbit.period - 5) ** 2))

    def linear(self, times, phase, amplitude, slope=False):
        """The cycle plus its leading mode, or the time derivative of that."""
        x, rho, mu = self.orbit, self.mode.eigenfunction, self.mode.exponent
        times, growth = times + phase / x.omega, amplitude * np.exp(mu * times)
        if slope:
            return (
                x.derivative()(times) + (growth * (rho.derivative()(times) + mu * rho(times))).real
            )
        return x(times) + (growth * rho(times)).real

    def settled(self, amplitude, height):
        """The phase and amplitude at t = 0 of the free run that ends as the forced one does."""
        stepper, past = self.stepper, np.linspace(-self.delay, 0, 200)
        stepper.purge_past()
        values = [self.linear(past, START, amplitude, slope).T for slope in (False, True)]
        stepper.add_past_points(zip(past, *values, strict=True))
        stepper.set_parameters(height)
        stepper.set_integration_parameters(
            atol=1e-10 * self.size, rtol=0, first_step=1e-4, max_step=self.delay / 10, min_step=0
        )
        stepper.adjust_diff()
        end = np.log(1e-3) / self.mode.exponent.real
        for time in np.arange(1, end, self.orbit.period):  # it forgets only between calls
            stepper.integrate(time)
        times = end + np.linspace(0, self.orbit.period, 24)
        states = np.array([stepper.integrate(time) for time in times]).T

        def unpack(point):
            turn = np.exp(0.5j * point[0]) if self.turn != 1 else 1
            return point[0], point[1] * self.size * turn

        fit = least_squares(
            lambda point: (self.linear(times, *unpack(point)) - states).ravel() / self.size,
            [START, 0.0],
            method="lm",
            xtol=1e-14,
            ftol=1e-14,
        )
        return np.array(unpack(fit.x))

    def predicted(self, reduction, amplitude, height):
        end = self.orbit.period / 2
        run = reduction.simulate(
            {-1: lambda time: height * self.pulse(time)},
            [end],
            phase=START,
            amplitude=amplitude,
            max_step=end / 20,
            tol=1e-11,
        )
        phase = run.phase[0] - reduction.omega * end
        return np.array([phase, run.amplitude[0] * np.exp(-reduction.exponent * end)])


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_error_falls_as_psi_at_first_order_and_psi_squared_at_second(orbit_of, name):
    orbit = orbit_of(name)
    reductions = [ddehb.phase_amplitude_reduction(orbit, order) for order in (1, 2)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # setuptools' remarks on how JiTCDDE calls it
        lab = Experiment(name, orbit)
    height, units, errors = 3e-3 * lab.size * orbit.omega, np.array([1, lab.size]), []
    for share in (0.04, 0.02):
        psi = share * lab.size * lab.turn
        measured = (lab.settled(psi, height) - lab.settled(psi, -height)) / units
        responses = [
            lab.predicted(r, psi, height) - lab.predicted(r, psi, -height) for r in reductions
        ]
        errors.append(
            np.linalg.norm(responses / units - measured, axis=1) / np.linalg.norm(measured)
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx([1, 2], abs=0.15)
    assert errors[1][1] < errors[1][0] / 10


def test_responses_to_a_rate_and_a_delay_and_a_finite_pulse_on_both(orbit_of):
    def forced(push):
        past = y(0, t - 1 - push)
        return [(2 + 3 * push) * past / (1 + past**10) - y(0)]

    orbit = orbit_of("mackey_glass")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lab = Experiment("mackey_glass", orbit, forced)
    times, step = np.linspace(0, orbit.period / 2, 400, retstep=True)
    later, shares = times + START / orbit.omega, {"beta": 3, "tau": 1}
    z = sum(k * ddehb.phase_response(orbit, parameter=p)(later)[0] for p, k in shares.items())
    q = sum(k * ddehb.amplitude_response(lab.mode, p)(later)[0] for p, k in shares.items())
    predicted = np.array([z, q * np.exp(-lab.mode.exponent * times)]) @ lab.pulse(times) * step
    measured = (lab.settled(0, 1e-3) - lab.settled(0, -1e-3)) / 2e-3
    assert measured[0] == pytest.approx(predicted[0], rel=1e-4)
    assert measured[1] == pytest.approx(predicted[1], rel=2e-3)

    pulse = {p: lambda time, k=k: 0.3 * k * lab.pulse(time) for p, k in shares.items()}
    finite = ddehb.pulse_response(orbit, pulse, orbit.period / 2, phases=[START])
    assert finite.shifts[0] == pytest.approx(lab.settled(0, 0.3)[0].real - START, abs=2e-6)
    assert abs(finite.shifts[0] - finite.weak_shifts[0]) > 0.01
