"""What the `summary.json` of every command that fits a study has in common."""

from collections.abc import Sequence

from calibrate.notices import Notice, notice_keys
from calibrate.storage.files import Document
from calibrate.storage.resume import provenance
from calibrate.study import Study


def summary_head(study: Study, seed: int, converged: bool, notices: Sequence[Notice]) -> Document:
    head = {**provenance(seed, study.sources.digests), "converged": converged, **notice_keys(notices)}
    if not (own := study.stochastic):
        return head
    noise = study.file.stochastic.noise if study.file.stochastic else {}
    # A command that fits several times chooses the particles afresh each time.
    chosen = {"particles": own.particles, "log_likelihood_sd": own.log_likelihood_sd}
    process = {"kind": "stochastic", "step": own.stepping.step, "noise": noise, "population": own.population}
    return head | {"process": process | (dict.fromkeys(chosen) if own.log_likelihood_sd is None else chosen)}
