"""Result folders: held by one command at a time, and replaced as a whole or not at all. Others' files stay as they are.

New files gather in `unfinished-run`. Renaming that folder commits them; the earlier results are then removed before
the new ones move in, so files of two runs never stand together. A move that was cut short is completed by whoever
holds the folder next.
"""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.storage import ownership
from calibrate.storage.files import SCRATCH, SUMMARY, write_bytes, writing
from calibrate.storage.ownership import RECORD, named_as_ours, own_files, write_record

UNFINISHED, COMMITTED, CLEARED = "unfinished-run", ".calibrate-committed", ".calibrate-cleared"
LOCK = ".calibrate-lock"
REPLACED = ".replaced"  # where the first release put the earlier results during a move
INPUTS, PLACES, ARCHIVE, CHECKPOINT = "inputs.json", "places", "study.json", "checkpoint.npz"
REPORT, PROJECTIONS, SPENDING, TOTALS = "report.html", "projections.csv", "spending.csv", "totals.csv"
OUTCOMES = "outcomes.csv"
SAVED = "saved-result.json"  # from which a fit or new projections are loaded. It goes with the summary beside it
OF_ONE_RUN = (ARCHIVE, CHECKPOINT, INPUTS, "posterior.nc", PROJECTIONS, REPORT, SUMMARY)
OF_PLACES = (INPUTS, "index.html", "places.csv", REPORT, TOTALS, SUMMARY)

Files = Mapping[str, bytes]


def _outgoing(own: Iterable[str], new: Collection[str]) -> list[str]:
    """Those of our files that `new` ones put out of date, with the summary first. Projections go as a whole."""
    whole = not {ARCHIVE, PROJECTIONS, TOTALS}.isdisjoint(new)
    stale = {*OF_ONE_RUN, *OF_PLACES, SPENDING, OUTCOMES, PLACES, SAVED} if whole else {SAVED}
    return sorted((name for name in own if name in new or name.partition("/")[0] in stale), key=SUMMARY.__ne__)


def check_room(folder: Path, names: Iterable[str], inputs: Collection[Path] = ()) -> None:
    """Refuse to write `names` if that would cost a file that is not ours, one of the `inputs`, or part of a run."""
    new = {SUMMARY, *names}
    with writing(folder):
        if new.isdisjoint({ARCHIVE, INPUTS}) and any(
            (folder / name).exists() for name in (ARCHIVE, INPUTS, f"{UNFINISHED}/{INPUTS}")
        ):
            raise InputError(
                "holds a run, whose report would be overwritten. Choose another folder.",
                Code.WOULD_OVERWRITE,
                Location(str(folder)),
            )
        _check_unfinished(folder / UNFINISHED)
        own = own_files(folder, folder / COMMITTED / REPLACED)
        for name in sorted({*new, *_outgoing(own, new)}):
            ownership.check_no_input(folder / name, inputs)
            if name not in own and os.path.lexists(folder / name):
                raise ownership.foreign(folder / name)
        homes = {folder / home for name in new for home in PurePosixPath(name).parents[:-1]}
        for home in sorted(filter(os.path.lexists, homes)):
            if home.is_symlink() or not home.is_dir():
                raise ownership.foreign(home)
        if homes and _visible(folder / PLACES) and not any(name.startswith(f"{PLACES}/") for name in own):
            raise InputError(
                "holds files of your own. Move it, or put the results elsewhere.",
                Code.WOULD_OVERWRITE,
                Location(str(folder / PLACES)),
            )


def _check_unfinished(folder: Path) -> None:
    if os.path.lexists(folder) and not (
        (folder.is_dir() and not folder.is_symlink())
        and (
            (folder / RECORD).exists()
            or ownership.holds(folder / INPUTS, ownership.STAMP)
            or {*_visible(folder)} <= {*ownership.recognised(folder)}
        )
    ):
        raise ownership.foreign(folder)


def _visible(folder: Path) -> list[str]:
    return [path.name for path in folder.glob("[!.]*")]


def write_files(folder: Path, files: Files) -> None:
    """The summary goes last, so it shows that the rest are there."""
    for name in sorted(files, key=SUMMARY.__eq__):
        write_bytes(folder / name, files[name])


def _remove(folder: Path, names: Iterable[str]) -> None:
    """With the folders of places that this leaves empty."""
    for name in names:
        (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            for home in PurePosixPath(name).parents[:-1]:
                (folder / home).rmdir()


def _remove_work(work: Path) -> None:
    """The inputs go first: without them, what is left after a cut can never be taken for a run to go on with."""
    _remove(work, sorted(named_as_ours(work), key=INPUTS.__ne__))


def discard(work: Path) -> None:
    """Remove a working folder of ours, unless someone has put a file of their own in it."""
    _remove_work(work)
    for home in (*work.glob(f"{PLACES}/*/"), work / PLACES, work):
        for path in [] if home.is_symlink() else list(home.glob(".*")):
            if path.name == RECORD or SCRATCH.fullmatch(path.name):
                path.unlink()
        with suppress(OSError):
            home.rmdir()


class HeldFolder:
    def __init__(self, path: Path, inputs: Collection[Path]) -> None:
        self.path, self.unfinished, self.inputs = path, path / UNFINISHED, inputs

    def start_afresh(self) -> None:
        """Discard unfinished work. The empty record shows that the folder for the new work is ours."""
        with writing(self.unfinished):
            write_record(self.unfinished, {})
            _remove_work(self.unfinished)

    def publish(self, files: Files) -> None:
        """Put `files`, and all of ours that is in the unfinished folder, in the place of the earlier results."""
        write_files(self.unfinished, files)
        # A long run gives time for other files to appear.
        check_room(self.path, named_as_ours(self.unfinished), self.inputs)
        with writing(self.path):
            self.unfinished.rename(self.path / COMMITTED)
        self.complete_move()

    def complete_move(self) -> None:
        committed, cleared = self.path / COMMITTED, self.path / CLEARED
        with writing(self.path):
            if committed.exists():
                new, own = named_as_ours(committed), own_files(self.path, committed / REPLACED)
                write_record(self.path, own)  # without their summary, some could no longer be recognised
                _remove(self.path, outgoing := _outgoing(own, new))
                kept = {name: own[name] for name in own.keys() - outgoing}
                write_record(committed, dict(sorted((kept | ownership.digests(committed, new)).items())))
                committed.rename(cleared)
            if cleared.exists():
                self._move_in(cleared)

    def _move_in(self, cleared: Path) -> None:
        if (cleared / RECORD).exists():
            (cleared / RECORD).replace(self.path / RECORD)
        for name in sorted(named_as_ours(cleared), key=SUMMARY.__eq__):
            if os.path.lexists(self.path / name):
                raise ownership.foreign(self.path / name)
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (cleared / name).replace(self.path / name)
        _remove(cleared, [f"{REPLACED}/{name}" for name in ownership.recognised(cleared / REPLACED)])
        discard(cleared)
        if cleared.exists():  # what someone put among the unfinished work goes back to where they put it
            cleared.rename(self.unfinished)
            write_record(self.unfinished, {})


@contextmanager
def holding(path: Path, inputs: Collection[Path] = ()) -> Iterator[HeldFolder]:
    """Call `check_room` first. The system frees the lock when its process ends, however that happens."""
    from filelock import FileLock, Timeout

    lock = FileLock(path / LOCK, timeout=0)
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                "is in use by another run. Wait for it, or choose another folder.",
                Code.FOLDER_IN_USE,
                Location(str(path)),
            ) from None
    folder = HeldFolder(path, inputs)
    try:
        folder.complete_move()
        yield folder
    finally:
        # A run that ended before it had done anything must not stand in the way of the next command.
        with suppress(OSError):
            if {*_visible(folder.unfinished)} <= {INPUTS}:
                discard(folder.unfinished)
        lock.release()


def write_results(path: Path, files: Files, inputs: Collection[Path] = ()) -> None:
    check_room(path, files, inputs)
    with holding(path, inputs) as folder:
        if (folder.unfinished / INPUTS).exists():
            raise InputError(
                "holds an unfinished run. Resume it, or choose another folder.",
                Code.WOULD_OVERWRITE,
                Location(str(path)),
            )
        folder.start_afresh()
        folder.publish(files)
