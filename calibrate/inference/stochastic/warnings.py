"""The warnings that go with any result of a particle filter."""

from calibrate.codes import Code
from calibrate.inference.stochastic.tempering import DEGENERATE_SD
from calibrate.notices import Notice
from calibrate.study import Study


def degenerate(study: Study) -> bool:
    return bool(study.stochastic and (study.stochastic.log_likelihood_sd or 0) > DEGENERATE_SD)


def filter_notices(study: Study) -> list[Notice]:
    if not (study.stochastic and degenerate(study)):
        return []
    message = (
        f"The particle filter degenerates: with {study.stochastic.particles:,} particles its log-likelihood has an sd "
        f"of {study.stochastic.log_likelihood_sd:.3g}, where about 1 is wanted, so do not rely on these results. Few "
        "paths come near the data. Allow more scatter in the likelihood, give a flow noise, look for an outlier, or "
        "state more particles under [stochastic]."
    )
    return [Notice(Code.DEGENERATE_FILTER, message, study.place("stochastic.particles"))]
