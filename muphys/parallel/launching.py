"""Running a function on several ranks of this machine, as if it ran in the calling process.

The caller and the ranks share a temporary folder. It holds the job, then the root rank's process id, and at
last the outcome. The caller keeps the job's file locked, so the ranks end at once if the caller is killed.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TextIO

import cloudpickle

from muphys.console import say
from muphys.errors import InputError, RunError
from muphys.parallel.mpi_startup import join
from muphys.parallel.signals import deferred
from muphys.ranks import Ranks

JOB, ROOT_PID, OUTCOME = "job", "root", "outcome"
# Given the ranks, and a function to call once a signal can be answered with a checkpoint.
Job = Callable[[Ranks, Callable[[], None]], None]

# For Open MPI 5 and 4: shared memory only, more ranks than cores if asked, and no rank tied to a core.
SETTINGS = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,sm,vader",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def launcher(count: int) -> list[str]:
    """Return the start of a command that runs a program on `count` ranks. The embedded MPI comes first."""
    beside = [sysconfig.get_path("scripts"), str(Path(sys.executable).parent)]
    found = shutil.which("mpiexec", path=os.pathsep.join([*beside, os.environ.get("PATH", "")]))
    if os.name != "posix":
        raise InputError(f"--ranks {count}: Windows lacks this. Start muphys with mpiexec, or use threads alone.")
    if not (found and find_spec("mpi4py")):
        missing = "mpi4py" if found else "mpiexec"
        raise InputError(f"--ranks {count}: {missing} is not installed. Install muphys with its extra, mpi.")
    return [found, "-n", str(count)]


def _wait(process: "subprocess.Popen[bytes]", folder: Path, signals: list[int]) -> None:
    """Pass signals on to the root rank. Before it can answer them, there is nothing to save."""
    while process.poll() is None:
        if signals and (folder / ROOT_PID).exists():
            with suppress(ProcessLookupError):
                os.kill(int((folder / ROOT_PID).read_text()), signals.pop(0))
        elif set(signals) - {signal.SIGUSR1}:
            raise KeyboardInterrupt
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.05)


def _relay(source: IO[bytes], stream: TextIO) -> None:
    """Pass the ranks' lines on. If mpiexec itself met a closed pipe, it would end the run."""
    with source:
        for line in source:
            say(line.decode(errors="replace").rstrip("\r\n"), stream)


def launch(count: int, job: Job) -> None:
    """Raise what the job raised."""
    command = [*launcher(count), sys.executable, "-m", __name__]
    import fcntl

    with tempfile.TemporaryDirectory(prefix="muphys-") as name, Path(name, JOB).open("wb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        pickle.dump(sys.path, file)
        cloudpickle.dump(job, file)  # a callback or a plugin may come from the script itself
        file.flush()
        sys.stdout.flush()
        with deferred("SIGINT", "SIGTERM", "SIGUSR1") as signals:
            # In a session of its own, since mpiexec answers a terminal's Ctrl-C by killing the ranks.
            process = subprocess.Popen(
                [*command, name],
                stdin=subprocess.DEVNULL,
                stdout=None if sys.stdout.isatty() else subprocess.PIPE,
                stderr=None if sys.stderr.isatty() else subprocess.PIPE,
                env=SETTINGS | dict(os.environ),
                start_new_session=True,
            )
            pipes = (process.stdout, sys.stdout), (process.stderr, sys.stderr)
            relays = [threading.Thread(target=_relay, args=ends, daemon=True) for ends in pipes if ends[0]]
            for relay in relays:
                relay.start()
            try:
                _wait(process, Path(name), signals)
            finally:
                process.terminate()
                process.wait()
                for relay in relays:
                    relay.join(1)
        if not Path(name, OUTCOME).exists():
            raise RunError(
                f"A rank ended without a word (mpiexec's status was {process.returncode}); it may have run out of "
                "memory. --continue goes on from the last checkpoint."
            )
        if error := pickle.loads(Path(name, OUTCOME).read_bytes()):
            raise error


def _post(path: Path, content: bytes) -> None:
    path.with_suffix(".part").write_bytes(content)
    path.with_suffix(".part").replace(path)


def _end_with_the_caller(folder: Path) -> None:
    import fcntl

    with suppress(OSError), (folder / JOB).open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_SH)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _serve(folder: Path) -> None:
    threading.Thread(target=_end_with_the_caller, args=(folder,), daemon=True).start()
    ranks, outcome = None, None
    try:
        ranks = join()
        with ranks.together(), (folder / JOB).open("rb") as file:
            sys.path[:] = pickle.load(file)
            job: Job = pickle.load(file)
        is_root = ranks.is_root
        job(ranks, lambda: _post(folder / ROOT_PID, str(os.getpid()).encode()) if is_root else None)
    except (InputError, RunError, KeyboardInterrupt) as error:
        outcome = error
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGUSR1:  # one may be on its way
        signal.signal(number, signal.SIG_IGN)
    if ranks is None or ranks.is_root:
        with suppress(FileNotFoundError):  # with no MPI, every process writes the same
            _post(folder / OUTCOME, pickle.dumps(outcome))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
