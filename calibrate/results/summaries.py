"""What the `summary.json` of every command that fits a study has in common."""

from collections.abc import Sequence

from calibrate.notices import Notice, notice_keys
from calibrate.storage.files import Document
from calibrate.storage.resume import provenance
from calibrate.study import Study


def summary_head(study: Study, seed: int, converged: bool, notices: Sequence[Notice]) -> Document:
    return {**provenance(seed, study.sources.digests), "converged": converged, **notice_keys(notices)}
