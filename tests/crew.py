"""Real MPI ranks that stay up between tests, since starting them takes longer than most tests do.

`on_ranks(3, function, *arguments)` calls a function on each of three ranks, where `muphys.run` then shares its
run among them. The function must be at the top level of a file, and its arguments and results must pickle.
"""

import atexit
import os
import runpy
import subprocess
import sys
import tempfile
import time
import traceback
from functools import cache
from multiprocessing.connection import Client, Listener
from pathlib import Path
from types import SimpleNamespace

import cloudpickle
import devices
from quick_compiling import compiling, is_quick
from sharing import shared_set_ups

from muphys import plugins

PATIENCE = 240  # seconds, after which the ranks are taken to hang


class Crew:
    def __init__(self, size):
        from muphys.parallel.launching import SETTINGS, launcher

        with tempfile.TemporaryDirectory() as folder, Listener(str(Path(folder, "socket")), backlog=size) as listener:
            command = [*launcher(size), sys.executable, __file__, listener.address]
            environment = SETTINGS | {"OMPI_MCA_mpi_yield_when_idle": "0"} | dict(os.environ)  # they sleep instead
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, env=environment)
            listener._listener._socket.settimeout(PATIENCE)
            lines = [listener.accept() for _ in range(size)]
        self.lines = sorted(lines, key=lambda line: line.recv())
        atexit.register(self.close)

    def close(self):
        for line in self.lines:
            line.close()
        self.process.terminate()
        self.process.wait()


_crews = {}


def outcomes(size, function, *arguments, **options):
    """Return what each rank returned or raised."""
    crew = _crews.pop(size, None) or Crew(size)
    try:
        for line in crew.lines:
            line.send((Path.cwd(), sys.path, devices.current, is_quick()))
            line.send((function.__code__.co_filename, function.__name__, arguments, options))
        assert all(line.poll(PATIENCE) for line in crew.lines), "the ranks hang"
        found = [line.recv() for line in crew.lines]
    except BaseException:
        crew.close()
        raise
    _crews[size] = crew
    return found


def on_ranks(size, function, *arguments, **options):
    """Return the root rank's result, or raise the first error. One rank is this process."""
    found = outcomes(size, function, *arguments, **options) if size > 1 else [function(*arguments, **options)]
    for error in (each for each in found if isinstance(each, BaseException)):
        raise error
    return found[0]


def _do_job(pickled):
    from muphys.parallel.mpi_startup import join

    cloudpickle.loads(pickled)(join())


def launch_on_the_crew(size, job):
    """Take the place of `launch`, which starts new ranks for `muphys.run(ranks=size)`."""
    on_ranks(size, _do_job, cloudpickle.dumps(job))


def _sleep_while_waiting():
    """MPI spins while it waits. With more ranks than cores, that takes the time of the rank that is waited for."""
    from muphys.parallel import mpi

    test_any = mpi.MPI.Request.Testany

    def wait_any(requests):
        pause = 2e-5
        while True:
            for _ in range(4):  # a collective advances by one round in each call
                index, has_ended = test_any(requests)
                if has_ended:
                    return index
            time.sleep(pause)
            pause = min(1.3 * pause, 2e-3)

    request = SimpleNamespace(Waitany=wait_any, Testall=mpi.MPI.Request.Testall)
    mpi.MPI = SimpleNamespace(**vars(mpi.MPI) | {"Request": request})


def _serve(address):
    from muphys.parallel.mpi_startup import join

    _sleep_while_waiting()
    load, line = cache(runpy.run_path), Client(address)
    line.send(join().rank)
    while True:
        folder, path, device, quickly = line.recv()
        if path != sys.path:  # a test has installed a plugin, or removed it
            sys.path[:] = path
            plugins.installed.cache_clear()
        file, name, arguments, options = line.recv()
        try:
            os.chdir(folder)
            with devices.standing_in(device), compiling(quickly):
                outcome = load(file)[name](*arguments, **options)
        except BaseException as error:
            error.add_note(traceback.format_exc())
            outcome = error
        line.send(outcome)


if __name__ == "__main__":
    try:
        with shared_set_ups():
            _serve(sys.argv[1])
    except (EOFError, OSError):
        os._exit(0)
