"""Which files of a folder are ours to replace: those that we wrote, as long as nobody has changed them.

A folder keeps a record of their digests. One without a record, as the first release wrote them, is judged by what its
files hold.
"""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.storage.files import (
    SUMMARY,
    check_writable,
    file_digest,
    json_bytes,
    read_json,
    write_bytes,
)

RECORD = ".calibrate-files.json"
STAMP = rb'\A\{\s*"format": \d+,\s*"version": "[^"]+",\s*'
PAGE = rb"(?s)\A\s*<!DOCTYPE html>.*<footer>Made by calibrate [^<]+</footer>\s*</body>\s*</html>\s*\Z"
ARRAYS = rb"(?s)\APK.{28}format\.npy"
PNG = rb"(?s)\A\x89PNG.{33}pHYs\x00\x00\x13\xfe"  # at 130 dots an inch, and naming no software
# Every file that we write: what it holds and, where a user's own could hold the same, what must stand beside it. That
# is any one of some keys of our summary, or another file.
SIGNATURES: dict[str, tuple[bytes, tuple[str, ...]]] = {
    SUMMARY: (STAMP, ()),
    "inputs.json": (STAMP, ()),
    "study.json": (STAMP, ()),
    "saved-result.json": (STAMP, ()),
    "report.html": (PAGE, ()),
    "index.html": (PAGE, ()),
    "checkpoint.npz": (ARRAYS, ()),
    "draws.npz": (ARRAYS, ()),
    "forecast.png": (PNG, ()),
    "trajectory.png": (PNG, ()),
    "posterior.nc": (rb"calibrate_version", (SUMMARY, "study.json")),
    "projections.csv": (rb"\Ascenario,quantity(,start,end,projected,mean|\n)", (SUMMARY, "study.json")),
    "outcomes.csv": (rb"\Ascenario,quantity,start,end,projected,mean", (SUMMARY, "study.json")),
    "spending.csv": (rb"\Ascenario,year,mean,sd,q025,", (SUMMARY, "study.json")),
    "places.csv": (rb"\Arank,rank_q05,rank_q95,place,", (SUMMARY, "inputs.json")),
    "totals.csv": (rb"\Ascenario,start,end,projected", (SUMMARY, "inputs.json")),
    "backtest.csv": (rb"\Amethod,origin,horizon,", (SUMMARY,)),
    "ranks.csv": (rb"\A[^\n]+,log-likelihood\n", (SUMMARY,)),
    "forecast.csv": (rb"\Aorigin_date,target,horizon,", ("forecast", "forecast.png")),
    "trajectory.csv": (rb"\At,", ("final", "trajectory.png")),
    "series.csv": (rb"\Astart,end,value(,low,high)?\n", ("data",)),
    "study.toml": (rb"(?!)", ()),  # never, since these two are there to be edited
    "plan.toml": (rb"(?!)", ()),
}
# A hub's file has the name of its date and model. It is ours only if the record says so, as it holds nothing of ours.
HUB_FILE = r"\d{4}-\d\d-\d\d-[\w+]+-[\w+]+\.csv"
OUR_NAME = re.compile(rf"(places/[a-z0-9-]+-[0-9a-f]{{12}}/)?({'|'.join(map(re.escape, SIGNATURES))})|{HUB_FILE}")


def named_as_ours(folder: Path) -> list[str]:
    """The plain files that have one of our names, as paths from the folder. We write no links, so follow none."""
    paths, real = (
        [*(folder / name for name in SIGNATURES), *folder.glob("places/*/*"), *folder.glob("*-*.csv")],
        folder.resolve(),
    )
    names = {path.relative_to(folder).as_posix(): path for path in paths}
    return [
        name
        for name, path in names.items()
        if OUR_NAME.fullmatch(name) and path.is_file() and path.resolve() == real / name
    ]


def holds(path: Path, pattern: bytes) -> bool:
    try:
        return bool(re.search(pattern, path.read_bytes()))
    except OSError:
        return False


def _summary_keys(path: Path) -> set[str]:
    with suppress(InputError):
        if holds(path, STAMP) and (keys := read_json(path, lambda saved: {SUMMARY, *saved})):
            # `init` describes its data too, but writes no series.
            return keys - {"data"} if "guesses" in keys else keys
    return set()


def recognised(folder: Path, aside: Path | None = None) -> list[str]:
    """The files that hold what we write. The folder's summary may have been moved to the folder `aside`."""
    paths = [folder / name for name in named_as_ours(folder)]
    alike = [path for path in paths if path.name in SIGNATURES and holds(path, SIGNATURES[path.name][0])]
    beside = {path.parent: _summary_keys(aside / SUMMARY) if aside else set() for path in alike}
    for path in alike:
        beside[path.parent] |= _summary_keys(path) if path.name == SUMMARY else {path.name}
    return [
        path.relative_to(folder).as_posix()
        for path in alike
        if not (wanted := SIGNATURES[path.name][1]) or beside[path.parent].intersection(wanted)
    ]


def digests(folder: Path, names: Iterable[str]) -> dict[str, str]:
    return {name: file_digest(folder / name) for name in sorted(names)}


def own_files(folder: Path, aside: Path | None = None) -> dict[str, str]:
    """The digest of each file that is as we wrote it."""
    if (recorded := read_json(folder / RECORD, lambda saved: dict(saved["files"]))) is None:
        return digests(folder, recognised(folder, aside))
    now = digests(folder, recorded.keys() & named_as_ours(folder))
    return {name: digest for name, digest in now.items() if digest == recorded[name]}


def write_record(folder: Path, files: Mapping[str, str]) -> None:
    write_bytes(folder / RECORD, json_bytes({"files": files}))


def foreign(path: Path) -> InputError:
    return InputError(
        "would be replaced, but calibrate did not write it, or it has been changed since. "
        "Move it, or put the results elsewhere.",
        Code.WOULD_OVERWRITE,
        Location(str(path)),
    )


def check_no_input(path: Path, inputs: Iterable[Path]) -> None:
    for each in inputs:
        with suppress(OSError):
            if path.samefile(each):
                raise InputError(
                    "would be replaced, but it is an input here. Put the results elsewhere.",
                    Code.WOULD_OVERWRITE,
                    Location(str(path)),
                )


def check_file(path: Path, pattern: bytes, inputs: Iterable[Path]) -> None:
    """For a result that is a single file of the user's naming. An empty file is only a place that was kept for it."""
    check_no_input(path, inputs)
    if os.path.lexists(path) and (path.is_symlink() or not (path.is_file() and holds(path, pattern + rb"|\A\Z"))):
        raise foreign(path)
    check_writable(path.parent)
