"""A fit and a posterior made again from their stored forms, with no search and no sampling."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calibrate.inference.density.transforms import ParameterTransform
from calibrate.inference.estimates import Fit
from calibrate.inference.mcmc.adaptation import Proposal
from calibrate.inference.mcmc.mixture import Mixture
from calibrate.inference.mcmc.state import Chains, EnsembleStatistics
from calibrate.inference.mcmc.transport import Identity
from calibrate.inference.optimise.methods import LEAST_SQUARES
from calibrate.inference.posterior.posterior import Posterior
from calibrate.inference.stochastic.fit import StochasticFit
from calibrate.notices import stored_notices
from calibrate.results.archive import Archive
from calibrate.storage.files import Document
from calibrate.study import Study

if TYPE_CHECKING:
    import xarray


def _frame(rows: Mapping[str, Document] | list[Document], *words: str) -> pd.DataFrame:
    """JSON has null where a number was missing. `words` are the columns of text."""
    frame = pd.DataFrame(rows) if isinstance(rows, list) else pd.DataFrame(list(rows.values()), list(rows))
    return frame.astype({name: float for name in frame if name not in words})


def restored_fit(study: Study, summary: Document) -> Fit:
    saved = summary["fit"]
    estimates = _frame(
        {
            name: saved["estimates"][name] | {"reason": saved["estimates"][name].get("reason", "")}
            for name in study.fitted
        },
        "reason",
    )
    kind: Callable[..., Fit] = Fit
    if study.stochastic:
        errors = estimates.pop("monte_carlo_error").to_dict()
        error = np.nan if saved["log_likelihood_error"] is None else saved["log_likelihood_error"]
        kind = partial(StochasticFit, log_likelihood_error=error, monte_carlo_errors=errors)
    return kind(
        study=study,
        estimates=estimates,
        log_likelihood=-np.inf if saved["log_likelihood"] is None else saved["log_likelihood"],
        rss=np.nan if saved["rss"] is None else saved["rss"],
        starts=saved["starts"],
        starts_agreeing=saved["starts_agreeing"],
        converged=saved["converged"],
        notices=stored_notices(saved),
        seed=summary["seed"],
        seconds=summary.get("seconds", {}).get("fit", np.nan),
        method=saved.get("method", LEAST_SQUARES.name),
        evaluations=saved.get("evaluations"),
        point=ParameterTransform(list(study.fitted.values())).unconstrain(estimates["value"].to_numpy()),
        versions=summary["versions"],
    )


def restored_posterior(archive: Archive, summary: Document, groups: Mapping[str, "xarray.Dataset"]) -> Posterior:
    from calibrate.results.netcdf import draws_in

    study, saved, table = archive.study, summary["sampler"], _frame(summary["posterior"], "verdict")
    problem = archive.problem.with_tally(Counter(summary["solves"]))
    draws = pd.DataFrame(draws_in(groups["posterior"], table.index))
    levels = groups["sample_stats"]["lp"].to_numpy()
    if not np.allclose(draws[problem.names].mean(), table.loc[problem.names, "mean"], rtol=1e-9, atol=0):
        raise ValueError("the summary is of other draws")
    points = problem.transform.unconstrain(draws[problem.names].to_numpy())
    # What the sampler learnt is not kept. A rough picture of the draws stands in for it.
    rough = Mixture(np.ones(1), points.mean(axis=0)[None], np.diag(points.std(axis=0))[None], np.array([4.0]))
    chains = Chains(
        points=points.reshape(*levels.shape, -1),
        log_density=levels,
        converged=archive.converged,
        wanted_ess=study.sampler.ess,
        ess=table.loc[problem.names, ["ess", "ess_tail"]].min(axis=1).to_numpy(),
        r_hat=table.loc[problem.names, "r_hat"].to_numpy(),
        warm_up_steps=saved["warm_up_steps"],
        steps=saved["steps"],
        acceptance=saved["acceptance"],
        proposal=Proposal(Identity(), rough),
        statistics=EnsembleStatistics(
            saved["ensembles"],
            saved["walkers"],
            saved.get("restarted_walkers"),
            saved["stuck_walkers"],
            saved.get("by_gradients", False),
        ),
    )
    posterior = Posterior(problem, archive.values, archive.seed, chains, rough, summary["seconds"]["sample"])
    # No share comes from the priors only if there is no posterior, for want of one.
    improper = table.loc[problem.names, "prior_share"].isna().all()
    unbounded = [name for name, each in study.fitted.items() if improper and not each.proper]
    vars(posterior).update(draws=draws, table=table, unbounded=unbounded)
    return posterior


def restored_reproduction(posterior: Posterior, summary: Document) -> pd.DataFrame | None:
    """The first release had no Rt."""
    if "Rt" not in summary:
        return posterior.effective.table if posterior.effective else None
    if summary["Rt"] is None:
        return None
    dates = ("start", "end") if posterior.study.clock.calendar else ()
    return _frame(summary["Rt"]["periods"], *dates).astype(dict.fromkeys(dates, "datetime64[s]"))
