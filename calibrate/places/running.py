"""`run --by`: shares the places among workers, and stores each as it finishes."""

import shutil
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from calibrate.errors import InputError
from calibrate.files import SUMMARY, read_arrays, writing
from calibrate.folders import (
    CHECKPOINT,
    INPUTS,
    OF_ONE_RUN,
    OF_PLACES,
    PLACES,
    check_room,
    discard,
    holding,
    write_files,
)
from calibrate.inference.estimation import DEFAULT_SEED, check_seed
from calibrate.ownership import named_as_ours
from calibrate.places.borrowing import FEWEST_LENDERS, Lenders
from calibrate.places.jobs import DRAWS, Job, calibrate_place, folder_name
from calibrate.places.results import AGAIN, Places, gathered, place_summary
from calibrate.places.totals import Totals
from calibrate.progress import Progress, silent
from calibrate.resuming import begin, provenance
from calibrate.saving import cost_files, encoded
from calibrate.scenarios import Questions
from calibrate.scenarios.projector import SERIES
from calibrate.study import Study, StudyLike
from calibrate.study.loading import study_parts
from calibrate.study.places import Place, find_places
from calibrate.study.snapshot import restored
from calibrate.threads import one_thread
from calibrate.workers import Lost, finishing
from calibrate.workflow import questions_of

MIN_PERIODS = 6
SAME_FAULTS = 10  # places in a row with one message show a fault of the study's


def _latest(name: str, places: Sequence[Place]) -> tuple[Place, Study, Questions | None]:
    """The usable place whose data end last. Building it also finds the faults of the study, before any work."""
    faults: Counter[str] = Counter()
    for place in sorted(
        (each for each in places if each.saved), key=lambda each: (each.end, each.periods), reverse=True
    ):
        try:
            study = restored(place.saved, name, {})
            return place, study, questions_of(study)[0]
        except InputError as error:
            faults[str(error)] += 1
            if faults[str(error)] == SAME_FAULTS:
                raise
    first = max(places, key=lambda each: (each.faulty, each.periods))
    raise InputError(next(iter(faults), f"{name}: no place can be run. For '{first.name}': {first.reason}"))


def _lenders(study: Study, folder: Path, places: Sequence[Place]) -> Lenders | None:
    origins, draws = [], []
    for place in places:
        own = folder / PLACES / folder_name(place.name)
        if (place_summary(own) or {}).get("converged"):
            arrays = read_arrays(own / DRAWS, AGAIN)
            origins.append(place.origin)
            draws.append(dict(zip(arrays["names"], arrays["values"], strict=True)))
    return Lenders(study, origins, draws) if len(draws) >= FEWEST_LENDERS else None


def _finished(folder: Path, differs: bool) -> bool:
    """A place of the first release is done again where its answer `differs` from today's."""
    summary = place_summary(folder)
    return summary is not None and not (differs and "checked" not in read_arrays(folder / DRAWS, AGAIN))


def _carry_over(earlier: Path, unfinished: Path) -> None:
    """Copy a finished run's places, so that it stays whole while any that failed are tried again."""
    with writing(unfinished):
        for name in named_as_ours(earlier):
            if name.startswith(f"{PLACES}/"):
                (unfinished / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(earlier / name, unfinished / name)
    # The record comes last: without it, a copy that was cut short is discarded.
    write_files(unfinished, {INPUTS: (earlier / INPUTS).read_bytes()})


@one_thread
def run_places(
    study: StudyLike,
    *,
    by: str,
    out: str | Path,
    seed: int = DEFAULT_SEED,
    min_periods: int = MIN_PERIODS,
    borrow: int = 0,
    skip: Sequence[str] = (),
    resume: bool = False,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Places:
    """Calibrate each place, and write their folders, a table, totals and an index page in `out`.

    `by` is the column of places, or a pattern with a `*` for the columns of a pivot. Places with fewer than `borrow`
    observed periods get priors that are estimated from the others.
    """
    from calibrate.report.places_page import places_page

    check_seed(seed)
    progress("Reading the places", None)
    name, file, model, sources = study_parts(study)
    skip = [skip] if isinstance(skip, str) else list(skip)
    places = find_places(name, file, model, sources, by, max(min_periods, 1), skip)
    latest, example, questions = _latest(name, places)
    totals, made_from = Totals.on_periods_of(questions), provenance(seed, sources.digests)
    options = {"by": by, "min_periods": min_periods, "borrow": borrow, "skip": skip}
    failures: dict[str, str] = {}
    of_a_place = [*{*OF_ONE_RUN} - {CHECKPOINT, INPUTS}, *cost_files(example), DRAWS]
    names = [f"{PLACES}/{folder_name(place.name)}/{each}" for place in places if place.saved for each in of_a_place]
    check_room(Path(out), [*OF_PLACES, *names], sources.paths)
    with holding(Path(out), sources.paths) as folder:
        earlier, warnings = begin(folder, made_from, options, resume)
        if earlier != folder.unfinished:
            _carry_over(earlier, folder.unfinished)

        def home(place: str) -> Path:
            return folder.unfinished / PLACES / folder_name(place)

        def job(place: Place, lenders: Lenders | None) -> Job:
            # A place whose data stop early is projected as far as the rest, and its scenarios begin when theirs do.
            plan = {"projection": totals.common_dates(file)} if totals and place.end != latest.end else {}
            priors = lenders.priors(place.origin) if lenders else {}
            return Job(place.name, place.saved | {"borrowed": priors}, plan, seed, totals.edges if totals else None)

        def work_on(chosen: Sequence[Place], lenders: Lenders | None, stage: str) -> None:
            differs = bool(lenders or (questions and SERIES in questions.projector.counted))
            waiting = [place for place in chosen if not _finished(home(place.name), differs or place.end != latest.end)]
            jobs = [job(place, lenders) for place in waiting]
            stage = stage.format(f"{len(jobs)} of {len(chosen)}" if len(jobs) < len(chosen) else len(jobs))
            with closing(finishing(calibrate_place, jobs, stage, scheduler, progress)) as results:
                for number, result in results:
                    discard(home(jobs[number].place))
                    if isinstance(result, str | Lost):
                        failures[jobs[number].place] = result if isinstance(result, str) else result.reason
                    else:
                        write_files(home(jobs[number].place), result)

        longer = [place for place in places if place.saved and place.periods >= borrow]
        work_on(longer, None, "Calibrating {} places")
        priors = {}
        if borrowers := [place for place in places if place.saved and place.periods < borrow]:
            if (lenders := _lenders(example, folder.unfinished, longer)) is None:
                warnings.append(f"Nothing was borrowed: under {FEWEST_LENDERS} places with {borrow} periods converged.")
            elif unlent := set().union(*(lenders.unlent(place.origin) for place in borrowers)):
                warnings.append(
                    f"Places that start at another time of year did not borrow {', '.join(sorted(unlent))}, since each "
                    "counts t from its own first row. Give the study a 'start', so that t is the same in all."
                )
            priors = lenders.priors(borrowers[0].origin) if lenders else {}
            work_on(borrowers, lenders, "Calibrating {} places with short series")
        progress("Writing the table and the index", None)
        about = {"study": file.title or name, "by": by, **made_from, "borrowed": priors, "warnings": warnings}
        found = gathered(folder.unfinished, places, failures, totals, about)
        page = places_page(found.table, found.totals, found.summary(), file.caveats)
        pages = {"index.html": page, "report.html": page}
        folder.publish(
            encoded({"places.csv": found.table, "totals.csv": found.totals, **pages, SUMMARY: found.summary()})
        )
    return found
