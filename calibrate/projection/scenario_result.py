"""What one scenario comes to, summarised over the draws."""

from dataclasses import dataclass, field

from calibrate.arrays import Quantiles
from calibrate.storage.files import Document


@dataclass(frozen=True)
class Crossing:
    """Falling below a `threshold` of incidence to stay. A date is None where that share of draws never does."""

    probability: float
    dates: dict[str, str | float | None]  # by quantile
    threshold: float
    unit: str
    until: str

    def summary(self) -> Document:
        return {
            "probability": self.probability,
            "date": dict(self.dates),
            "threshold": self.threshold,
            "unit": self.unit,
            "until": self.until,
        }


@dataclass(frozen=True)
class ScenarioResult:
    """Where nothing says what a case is, there is only Rc. `classes` need a population."""

    Rc: Quantiles
    Rc_weakest: Quantiles | None = None  # just before a round
    basis: str = ""
    counts: dict[str, Quantiles] = field(default_factory=dict)  # such as cases, deaths and cases_averted
    elimination: Crossing | None = None
    classes: dict[str, Crossing] | None = None
    milestones: list[Crossing] = field(default_factory=list)

    def summary(self) -> Document:
        found: Document = {"Rc": dict(self.Rc)} | ({"Rc_weakest": dict(self.Rc_weakest)} if self.Rc_weakest else {})
        if self.elimination is None:
            return found
        found |= {"basis": self.basis, **{name: dict(each) for name, each in self.counts.items()}}
        found["elimination"] = self.elimination.summary()
        if self.classes is not None:
            found["classes"] = {name: each.summary() for name, each in self.classes.items()}
        return found | {"milestones": [each.summary() for each in self.milestones]}
