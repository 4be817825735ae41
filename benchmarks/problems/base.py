"""What a problem is, and the log densities that the peers' versions are written in."""

import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from calibrate import load_study


@dataclass
class Problem:
    """`density(tools, *values)` is the log posterior on the natural scale. `kinds` are each value's range."""

    model: str
    study: str
    data: pd.DataFrame
    kinds: list[str]
    density: Callable
    reference: dict[str, dict[str, float]] | None
    stan_data: dict = field(default_factory=dict)
    peers: tuple[str, ...] = ("emcee + odeint", "PINTS + odeint", "NumPyro + diffrax", "Stan")
    wanted: tuple[int, ...] = (4000, 40_000)  # the effective sizes that calibrate is run to
    quick: bool = True  # enough to be run on several seeds
    centred: tuple[int, slice] | None = None  # an sd, and the standard steps that the peers have multiplied by it
    name: str = ""  # which is also that of its Stan program

    def written(self, folder, ess=4000):
        (folder / "model.toml").write_text(self.model)
        self.data.to_csv(folder / "data.csv", index=False)
        model = "" if self.study.startswith("model =") else 'model = "model.toml"\n'
        (folder / "study.toml").write_text(f"{model}sampler.ess = {ess}\n{self.study}")
        return folder / "study.toml"

    def loaded(self, ess=4000, **options):
        with tempfile.TemporaryDirectory() as folder:
            return load_study(self.written(Path(folder), ess), **options)

    def rescaled(self, values, power):
        """calibrate's [..., quantity] as the peers' if `power` is 1, and the reverse if it is -1."""
        values = values.copy()
        if self.centred:
            sd, steps = self.centred
            values[..., steps] *= values[..., sd, None] ** power
        return values


def normal(x, mean, sd):
    return -0.5 * ((x - mean) / sd) ** 2


def lognormal(tools, x, median, sd):
    return normal(tools.np.log(x), math.log(median), sd) - tools.np.log(x)


def negbin(tools, seen, mean, k):
    log, gammaln = tools.np.log, tools.gammaln
    return (gammaln(seen + k) - gammaln(k) + k * log(k) + seen * log(mean) - (seen + k) * log(mean + k)).sum()


def quantiles(**rows):
    return {name: dict(zip(("q05", "q50", "q95"), row, strict=True)) for name, row in rows.items()}
