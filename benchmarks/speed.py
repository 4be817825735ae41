"""calibrate against its peers, and against itself at other sizes. It prints the tables of docs/performance.md.

    pip install -e ".[benchmark]"
    python benchmarks/speed.py                    everything, in about an hour, on Linux or macOS
    python benchmarks/speed.py solves sampling    some sections
    python benchmarks/speed.py sampling --problems italy --peers stan numpyro+rk4 --seconds 60

Peers that are not installed are left out. Stan needs CmdStan, and the C++ solver a compiler and Boost's headers. Their
programs take some minutes to compile, and are then kept in the user's cache folder, under calibrate-benchmarks.
"""

import argparse
import os
import platform
from pathlib import Path

import boost
import cmdstan
import commands
import optima
import quantities
import sampling
import scaling
import solves
from peers import PEERS, answers_to
from problems import NAMES

SECTIONS = {
    "solves": lambda _: solves.main(),
    "sampling": lambda given: sampling.main(given.problems or NAMES, given.peers, given.seconds),
    "quantities": lambda given: quantities.main(given.quantities),
    "optima": lambda _: optima.main(),
    "commands": lambda given: commands.against(given.against) if given.against else commands.main(given.problems),
    "cores": lambda _: scaling.cores(),
    "growth": lambda _: scaling.growth(),
    "places": lambda _: scaling.places(),
}
# These go as environment variables, since each measurement has its own process.
VARIABLES = {"malawi": "MALAWI_FILE", "italy": "ITALY_FILE", "cmdstan": "CMDSTAN", "petab": "PETAB_PROBLEMS"}


def holding(name):
    """The type of an option that is a folder with `name` in it, or a file if there is no name."""

    def path(text):
        if not Path(text, name).is_file():
            raise argparse.ArgumentTypeError(f"there is no file {Path(text, name)}")
        return Path(text).resolve()

    return path


def parsed():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add, words, synthetic = parser.add_argument, sorted(set().union(*map(answers_to, PEERS))), "Or else synthetic."
    add("sections", nargs="*", help=", ".join(SECTIONS))
    add("--malawi", type=holding(""), metavar="FILE", help=f"Malawi's DHIS2 export. {synthetic}")
    add("--italy", type=holding(""), metavar="FILE", help=f"Italy's date, cases and deaths for 280 days. {synthetic}")
    add("--cmdstan", type=holding("makefile"), metavar="FOLDER", help="CmdStan, unless CMDSTAN names it.")
    add("--petab", type=Path, metavar="FOLDER", help="For optima: problems of the PEtab benchmark collection.")
    add("--problems", nargs="+", choices=NAMES, metavar="NAME", help=f"For sampling and commands: {', '.join(NAMES)}.")
    add("--peers", nargs="*", choices=words, metavar="NAME", help=f"For sampling, none or more of: {', '.join(words)}.")
    add("--seconds", type=float, default=30, help="The CPU time of each peer in sampling. The default is 30.")
    add("--quantities", nargs="+", type=int, default=quantities.COUNTS, metavar="N", help="The default is 30 300.")
    add(
        "--against",
        type=holding("calibrate/__init__.py"),
        metavar="FOLDER",
        help="Another checkout. commands then only compares its `run ghana` with this one's.",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"there is no section {min(unknown)}")
    if not arguments.seconds > 0:
        parser.error("--seconds must be above zero")
    if min(arguments.quantities) <= len(quantities.PRIORS):
        parser.error(f"--quantities must be above {len(quantities.PRIORS)}")
    return arguments


if __name__ == "__main__":
    arguments = parsed()
    os.environ.update({name: str(path) for option, name in VARIABLES.items() if (path := getattr(arguments, option))})
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name, file in (("malawi-seasonal", arguments.malawi), ("italy", arguments.italy), ("malaria", None)):
        print(f"{name} has {'real' if file else 'synthetic'} counts.")
    for peer in (cmdstan, boost):
        if not peer.installed():
            print(peer.MISSING)
    for section in arguments.sections or SECTIONS:
        SECTIONS[section](arguments)
