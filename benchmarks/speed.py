"""calibrate against its peers, and against itself at other sizes. It prints the tables of docs/performance.md.

    pip install -e ".[benchmark]"
    python benchmarks/speed.py                    everything, in about half an hour, on Linux or macOS
    python benchmarks/speed.py solves sampling    some sections

Peers that are not installed are left out.
"""

import argparse
import os
import platform
from pathlib import Path

import commands
import sampling
import scaling
import solves

SECTIONS = {
    "solves": solves.main,
    "sampling": sampling.main,
    "commands": commands.main,
    "cores": scaling.cores,
    "growth": scaling.growth,
    "places": scaling.places,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--malawi", type=Path, help="Malawi's DHIS2 export. Without it, the cases are synthetic.")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"there is no section {min(unknown)}")
    if arguments.malawi:
        os.environ["MALAWI_FILE"] = str(arguments.malawi.resolve())
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(f"malawi-seasonal has {'real' if arguments.malawi else 'synthetic'} cases.")
    for section in arguments.sections or SECTIONS:
        SECTIONS[section]()
