"""In a closed population, the disease-free state lacks those who start infected, and so R0 comes out too low."""

from typing import NamedTuple

from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.analysis.system.dynamics import Dynamics
from calibrate.model import Model

NOTICEABLE = 0.01  # of R0


class ClosedPopulation(NamedTuple):
    """R0 among only those who start uninfected, and with those who start infected returned to them."""

    uninfected: float
    whole: float

    def differs(self, share: float = NOTICEABLE) -> bool:
        return abs(self.whole - self.uninfected) > share * self.whole


def closed_population(dynamics: Dynamics, R0: float | None = None) -> ClosedPopulation | None:
    """None if no total is conserved, or if the model states its disease-free state. `R0` is the model's, if known."""
    if dynamics.model.disease_free is not None or not len(dynamics.conserved):
        return None

    def of(model: Model) -> float:
        return float(Reproduction(model).numbers({}, dynamics.values["t"])[0])

    return ClosedPopulation(of(dynamics.model) if R0 is None else R0, of(dynamics.with_infected_returned()))
