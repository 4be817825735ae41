"""`run --by`: shares the places among workers, and stores each as it finishes."""

import shutil
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from calibrate.errors import InputError
from calibrate.files import SUMMARY, read_arrays, writing
from calibrate.folders import INPUTS, OF_ONE_RUN, OF_PLACES, PLACES, holding, write_files
from calibrate.inference.estimation import DEFAULT_SEED, check_seed
from calibrate.places.borrowing import FEWEST_LENDERS, borrowed_priors
from calibrate.places.jobs import DRAWS, Job, calibrate_place, folder_name
from calibrate.places.results import AGAIN, Places, gathered, place_summary
from calibrate.places.totals import Totals
from calibrate.progress import Progress, silent
from calibrate.resuming import begin, provenance
from calibrate.saving import encoded
from calibrate.scenarios import Questions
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


def _check_room(out: Path) -> None:
    """A folder or table of the user's own may well be called 'places'."""
    if not all((out / name).exists() for name in (INPUTS, "totals.csv")):
        for name in sorted({*OF_PLACES} - {*OF_ONE_RUN}):
            if (out / name).exists():
                raise InputError(f"{out / name}: would be replaced. Move it, or choose another folder.")


def _lent(study: Study, folder: Path, lenders: Sequence[Place]) -> dict[str, str]:
    draws = []
    for place in lenders:
        own = folder / PLACES / folder_name(place.name)
        if (place_summary(own) or {}).get("converged"):
            arrays = read_arrays(own / DRAWS, AGAIN)
            draws.append(dict(zip(arrays["names"], arrays["values"], strict=True)))
    return borrowed_priors(study, draws) if len(draws) >= FEWEST_LENDERS else {}


def _carry_over(earlier: Path, unfinished: Path) -> None:
    """Copy a finished run's places, so that it stays whole while any that failed are tried again."""
    with writing(unfinished):
        if (earlier / PLACES).is_dir():
            shutil.copytree(earlier / PLACES, unfinished / PLACES)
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
    with holding(Path(out)) as folder:
        _check_room(folder.path)
        earlier, warnings = begin(folder, made_from, options, resume)
        if earlier != folder.unfinished:
            _carry_over(earlier, folder.unfinished)

        def home(place: str) -> Path:
            return folder.unfinished / PLACES / folder_name(place)

        def job(place: Place, priors: dict[str, str]) -> Job:
            # A place whose data stop early is projected as far as the rest.
            short = totals and place.end != latest.end
            plan = {"projection": {"until": totals.edges[-1].item()}} if totals and short else {}
            return Job(place.name, place.saved | {"borrowed": priors}, plan, seed, totals.edges if totals else None)

        def work_on(chosen: Sequence[Place], priors: dict[str, str], stage: str) -> None:
            jobs = [job(place, priors) for place in chosen if place_summary(home(place.name)) is None]
            stage = stage.format(f"{len(jobs)} of {len(chosen)}" if len(jobs) < len(chosen) else len(jobs))
            with closing(finishing(calibrate_place, jobs, stage, scheduler, progress)) as results:
                for number, result in results:
                    shutil.rmtree(home(jobs[number].place), ignore_errors=True)
                    if isinstance(result, str | Lost):
                        failures[jobs[number].place] = result if isinstance(result, str) else result.reason
                    else:
                        write_files(home(jobs[number].place), result)

        lenders = [place for place in places if place.saved and place.periods >= borrow]
        work_on(lenders, {}, "Calibrating {} places")
        priors = {}
        if borrowers := [place for place in places if place.saved and place.periods < borrow]:
            if not (priors := _lent(example, folder.unfinished, lenders)):
                warnings.append(f"Nothing was borrowed: under {FEWEST_LENDERS} places with {borrow} periods converged.")
            work_on(borrowers, priors, "Calibrating {} places with short series")
        progress("Writing the table and the index", None)
        about = {"study": file.title or name, "by": by, **made_from, "borrowed": priors, "warnings": warnings}
        found = gathered(folder.unfinished, places, failures, totals, about)
        page = places_page(found.table, found.totals, found.summary(), file.caveats)
        pages = {"index.html": page, "report.html": page}
        folder.publish(
            encoded({"places.csv": found.table, "totals.csv": found.totals, **pages, SUMMARY: found.summary()})
        )
    return found
