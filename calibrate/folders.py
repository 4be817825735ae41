"""Result folders: held by one command at a time, and replaced as a whole or not at all.

New files gather in `unfinished-run`. Renaming that folder commits them; the earlier results are then moved out before
the new ones move in, so files of two runs never stand together. A move that was cut short is completed by whoever
holds the folder next.
"""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from calibrate.errors import InputError
from calibrate.files import SUMMARY, write_bytes, writing

UNFINISHED, COMMITTED, CLEARED = "unfinished-run", ".calibrate-committed", ".calibrate-cleared"
LOCK, REPLACED = ".calibrate-lock", ".replaced"
INPUTS, PLACES, ARCHIVE, CHECKPOINT = "inputs.json", "places", "study.json", "checkpoint.npz"
OF_ONE_RUN = (ARCHIVE, CHECKPOINT, INPUTS, "posterior.nc", "projections.csv", "report.html")
OF_PLACES = (INPUTS, PLACES, "index.html", "places.csv", "report.html", "totals.csv")

Files = Mapping[str, bytes]


def check_no_run(folder: Path) -> None:
    """For commands other than `run`, whose summary and report would replace a run's and leave the rest of it."""
    if any((folder / name).exists() for name in (ARCHIVE, INPUTS, f"{UNFINISHED}/{INPUTS}")):
        raise InputError(f"{folder}: holds a run, whose report would be overwritten. Choose another folder.")


def write_files(folder: Path, files: Files) -> None:
    """The summary goes last, so it shows that the rest are there."""
    for name in sorted(files, key=SUMMARY.__eq__):
        write_bytes(folder / name, files[name])


class HeldFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.unfinished = path, path / UNFINISHED

    def discard_unfinished(self) -> None:
        if self.unfinished.exists():
            with writing(self.unfinished):
                # Without its record, what is left after a cut can never be taken for a run to go on with.
                (self.unfinished / INPUTS).unlink(missing_ok=True)
                shutil.rmtree(self.unfinished)

    def publish(self, files: Files) -> None:
        """Put `files`, and all that is in the unfinished folder, in the place of the earlier results."""
        write_files(self.unfinished, files)
        with writing(self.path):
            self.unfinished.rename(self.path / COMMITTED)
        self.complete_move()

    def complete_move(self) -> None:
        committed, cleared = self.path / COMMITTED, self.path / CLEARED
        with writing(self.path):
            if committed.exists():
                replaced = committed / REPLACED
                replaced.mkdir(exist_ok=True)
                marks = {"totals.csv": OF_PLACES, ARCHIVE: OF_ONE_RUN}
                earlier = [name for mark, names in marks.items() if self._holds(mark) for name in names]
                for name in sorted({SUMMARY, *earlier, *_visible(committed)}, key=lambda name: name != SUMMARY):
                    with suppress(FileNotFoundError):
                        (self.path / name).replace(replaced / name)
                committed.rename(cleared)
            if cleared.exists():
                for name in sorted(_visible(cleared), key=SUMMARY.__eq__):
                    (cleared / name).replace(self.path / name)
                shutil.rmtree(cleared)

    def _holds(self, name: str) -> bool:
        """Whether the earlier results have this file, and a record which shows that it is ours."""
        places = (self.path, self.path / COMMITTED / REPLACED)
        ours = name == ARCHIVE or any((place / INPUTS).exists() for place in places)
        return ours and any((place / name).exists() for place in places)


def _visible(folder: Path) -> list[str]:
    return [path.name for path in folder.iterdir() if not path.name.startswith(".")]


@contextmanager
def holding(path: Path) -> Iterator[HeldFolder]:
    """The system frees the lock when its process ends, however that happens."""
    from filelock import FileLock, Timeout

    lock = FileLock(path / LOCK, timeout=0)
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"{path}: is in use by another run. Wait for it, or choose another folder.") from None
    folder = HeldFolder(path)
    try:
        folder.complete_move()
        yield folder
    finally:
        # A run that ended before it had done anything must not stand in the way of the next command.
        with suppress(OSError, InputError):
            if _visible(folder.unfinished) == [INPUTS]:
                folder.discard_unfinished()
        lock.release()


def write_results(path: Path, files: Files) -> None:
    with holding(path) as folder:
        if ARCHIVE not in files:
            check_no_run(path)
        if (folder.unfinished / INPUTS).exists():
            raise InputError(f"{path}: holds an unfinished run. Resume it, or choose another folder.")
        folder.discard_unfinished()
        folder.publish(files)
