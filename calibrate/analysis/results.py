"""All that `analyse` finds."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibrate.analysis.equilibria.bifurcation import Bifurcation
from calibrate.analysis.equilibria.stability import Equilibrium
from calibrate.analysis.equilibria.well_posedness import Check, Convergence
from calibrate.analysis.r0.formula import Formulas
from calibrate.analysis.r0.readings import Reading
from calibrate.model import Model
from calibrate.notices import Notice, WithNotices, notice_keys
from calibrate.runtime.notebook import as_html
from calibrate.storage.files import Document


@dataclass
class Analysis(WithNotices):
    """What `analyse` returns. What does not apply to the model is None, NaN or empty.

    Attributes
    ----------
    R0 : float
        The basic reproduction number for one step of transmission: the spectral radius of the next-generation matrix.
    R0_cycle : float
        The same from host to host, which is R0 squared for a host and a vector.
    inferred_flows : pandas.DataFrame or None
        For a model that marked no new infections, a row for each flow: `from`, `to`, `rate`, and whether it was taken
        for a `new_infection`.
    other_readings : list of tuple
        Where the equations can be read in another way, the `R0` of each, and the `flows` that it marks otherwise.
    growth_rate : float
        The rate at which a little infection grows at the disease-free equilibrium.
    disease_free : Equilibrium or None
        The disease-free equilibrium, or cycle.
    endemic : list of Equilibrium
        The endemic equilibria that were found, by rising infection.
    steady_states : list of Equilibrium
        In the place of those, for a model that names no infected compartments.
    states : pandas.DataFrame
        A row for each compartment, and a column for each equilibrium.
    outcomes : pandas.DataFrame
        A row for each of the model's outcomes, and a column for each equilibrium.
    sensitivity : pandas.DataFrame or None
        A row for each parameter: its `value`, the elasticity of R0 as `index`, and the `threshold` at which R0 is 1.
    endemic_sensitivity : pandas.DataFrame or None
        The elasticity of each compartment at the endemic equilibrium, with a row for each parameter.
    global_sensitivity : pandas.DataFrame or None
        The Sobol indices `first_order` and `total` of R0, and its partial rank correlation `prcc`, for each parameter.
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    notes : list of str
        Why a part is missing, where that is no cause for concern.
    """

    model: Model
    R0: float = np.nan
    cycle_length: int = 1
    growth_rate: float = np.nan
    periodic: bool = False
    importation: list[str] = field(default_factory=list)
    matrices: dict[str, pd.DataFrame] = field(default_factory=dict)
    formulas: Formulas = field(default_factory=Formulas)
    disease_free: Equilibrium | None = None
    endemic: list[Equilibrium] = field(default_factory=list)
    steady_states: list[Equilibrium] = field(default_factory=list)
    non_negative: Check | None = None
    bounded: Check | None = None
    convergence: Convergence | None = None
    bifurcation: Bifurcation | None = None
    sensitivity: pd.DataFrame | None = None
    endemic_sensitivity: pd.DataFrame | None = None
    global_sensitivity: pd.DataFrame | None = None
    notices: list[Notice] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    other_readings: list[Reading] = field(default_factory=list)

    @property
    def R0_cycle(self) -> float:
        """R0 from host to host."""
        return self.R0**self.cycle_length

    @property
    def inferred_flows(self) -> pd.DataFrame | None:
        """The flows, if the new infections among them were inferred."""
        if not self.model.inferred or self.model.inferred.obstacle:
            return None
        rows = {
            name: (
                ", ".join(flow.origins),
                flow.destination or "",
                f"{flow.per_capita} for each" if flow.rate is None else str(flow.rate),
                flow.new_infection,
            )
            for name, flow in self.model.file.flows.items()
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["from", "to", "rate", "new_infection"]).rename_axis(
            "flow"
        )

    @property
    def equilibria(self) -> dict[str, Equilibrium]:
        """Every steady state or cycle, by the label that tables and messages use."""
        kind = "cycle" if self.periodic else "state"
        found = {f"disease-free {kind}": self.disease_free} if self.disease_free else {}
        for label, states in ((f"endemic {kind}", self.endemic), (f"steady {kind}", self.steady_states)):
            found |= {f"{label} {number}": state for number, state in enumerate(states, 1)}
        return found

    @property
    def states(self) -> pd.DataFrame:
        """A row for each compartment, and a column for each of `equilibria`."""
        columns = {label: found.state for label, found in self.equilibria.items()}
        return pd.DataFrame(columns, index=pd.Index(self.model.compartments, name="compartment"))

    @property
    def outcomes(self) -> pd.DataFrame:
        """A row for each of the model's outcomes, and a column for each of `equilibria`."""
        columns = {label: found.outcomes for label, found in self.equilibria.items()}
        return pd.DataFrame(columns, index=pd.Index(list(self.model.outcomes), name="outcome"))

    @property
    def findings(self) -> dict[str, Check]:
        found = {"non_negative": self.non_negative, "bounded": self.bounded, "same_end": self.convergence}
        return {name: finding for name, finding in found.items() if finding}

    def __repr__(self) -> str:
        return f"Analysis({self.model.name!r}, R0={self.R0:.6g})"

    def _repr_html_(self) -> str:
        lead = f"R0 is {self.R0:.6g} for one step of transmission, and {self.R0_cycle:.6g} from host to host."
        return as_html(self.states, self.warnings, " ".join(self.notes) if np.isnan(self.R0) else lead)

    def summary(self) -> Document:
        """Return the contents of `summary.json`."""
        indices = {} if self.sensitivity is None else self.sensitivity.to_dict()
        diagram = self.bifurcation
        return {
            "model": self.model.name,
            "time_unit": self.model.time_unit,
            "R0": self.R0,
            "R0_cycle": self.R0_cycle,
            "cycle_length": self.cycle_length,
            "periodic": self.periodic,
            "parameters": self.model.parameters,
            "importation": self.importation,
            "formula": {**self.formulas.written(), "states": self.formulas.states},
            "infected": self.model.infected,
            "inferred_flows": _rows(self.inferred_flows),
            "other_readings": [{"R0": each.R0, "flows": each.flows} for each in self.other_readings],
            **{name: matrix.to_numpy() for name, matrix in self.matrices.items()},
            "disease_free": self.disease_free and {**_described(self.disease_free), "growth_rate": self.growth_rate},
            "endemic": [_described(state) for state in self.endemic],
            "steady_states": [_described(state) for state in self.steady_states],
            "well_posed": {name: {"holds": found.holds, "text": found.text} for name, found in self.findings.items()},
            "bifurcation": diagram
            and {
                "parameter": diagram.parameter,
                "backward": diagram.backward,
                "critical": None if diagram.critical is None else diagram.critical[["value", "R0"]].to_dict(),
            },
            "sensitivity": indices.get("index", {}),
            "thresholds": indices.get("threshold", {}),
            "endemic_sensitivity": _rows(self.endemic_sensitivity),
            "global_sensitivity": _rows(self.global_sensitivity),
            **notice_keys(self.notices),
            "notes": self.notes,
        }


def _rows(table: pd.DataFrame | None) -> Document:
    return {} if table is None else table.to_dict("index")


def _described(found: Equilibrium) -> Document:
    table = found.routh_hurwitz
    return {
        "state": found.state.to_dict(),
        "outcomes": found.outcomes,
        "stable": found.stable,
        "eigenvalues": [[root.real, root.imag] for root in found.eigenvalues],
        "routh_hurwitz": None if table is None else table.to_numpy(),
    }
