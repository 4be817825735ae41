"""Compiles the peers' programs, and keeps them between runs."""

import hashlib
import subprocess

from platformdirs import user_cache_path


def built(source, suffix, command):
    """The program that `command(source file, program)` makes. It is made again if the source or the command change."""
    key = hashlib.sha256(repr((source, command("", ""))).encode()).hexdigest()[:16]
    program = user_cache_path("calibrate-benchmarks", ensure_exists=True) / f"peer_{key}"
    if not program.exists():
        program.with_suffix(suffix).write_text(source)
        done = subprocess.run(command(program.with_suffix(suffix), program), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
    return program
