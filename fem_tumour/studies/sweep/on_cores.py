"""Points side by side on one machine. Each worker is a process, so one that dies takes a single point with it."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait

from fem_tumour.simulation.signals import Signals
from fem_tumour.studies.sweep.grid import Point
from fem_tumour.studies.sweep.point import Action, Outcome, Report

# A worker starts an MPI of its own, and must not take itself for a rank of its parent's.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_COMM_", "HYDRA_")
_SECONDS_TO_STOP = 60


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Cores:
    """Up to `size` workers, started when there is work for them."""

    def __init__(self, size: int, signals: Signals) -> None:
        self.size, self._signals = size, signals
        self._workers: list[_Worker] = []

    def each(self, action: Action, points: Sequence[Point], report: Report) -> dict[int, Outcome]:
        """The outcomes by index: all of them, or those before a signal."""
        waiting = list(reversed(range(len(points))))
        busy, outcomes = dict[object, tuple[_Worker, int]](), dict[int, Outcome]()
        while (waiting or busy) and not self._signals.arrived:
            while waiting and len(busy) < self.size:
                worker = (
                    next((one for one in self._workers if one.line not in busy), None)
                    or self._started()
                )
                index = waiting.pop()
                busy[worker.line] = worker, index
                # A worker that is dead already shows as one that dies.
                with suppress(OSError):
                    worker.line.send((action, points[index]))
            for line in wait([worker.line for worker, _ in busy.values()], timeout=0.1):
                worker, index = busy.pop(line)
                try:
                    outcome = worker.line.recv()
                except (EOFError, OSError):
                    self._workers.remove(worker)
                    outcome = Outcome("failed", worker.finish())
                if not self._signals.arrived:
                    outcomes[index] = outcome
                    report(index, outcome)
        return outcomes

    def _started(self) -> "_Worker":
        self._workers.append(_Worker())
        return self._workers[-1]

    def close(self) -> None:
        """Runs that are still going save a checkpoint first."""
        for worker in self._workers:
            worker.dismiss()
        while self._workers:
            self._workers.pop().finish()


class _Worker:
    """Not one of multiprocessing's, which would either fork MPI or run the user's script again."""

    def __init__(self) -> None:
        self.line, theirs = Pipe()
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the process
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(_LAUNCHER_VARIABLES)
        }
        threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stderr=self._errors,
                pass_fds=[theirs.fileno()],
                env=threads
                | environment
                | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )

    def dismiss(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        self.line.close()

    def finish(self) -> str:
        """Wait for the process, and say how it ended."""
        self.dismiss()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_SECONDS_TO_STOP)
        self._process.kill()
        status = self._process.wait()
        with self._errors as errors:
            errors.seek(0)
            last_words = " ".join(errors.read().decode(errors="replace").split())[-300:]
        if status == -signal.SIGKILL:
            return "its process was killed, as happens when memory runs out. Run fewer points at once with --jobs."
        how = (
            signal.strsignal(-status)
            if status < 0
            else f"exit status {status}"
            if status
            else "interrupted"
        )
        return f"its process ended early ({how}). {last_words}".strip()


def _serve(line: Connection) -> None:
    """A worker's life. Its standard input closes when the sweep ends, however that ends."""

    def stop_with_the_sweep() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    with Signals() as signals:
        threading.Thread(target=stop_with_the_sweep, daemon=True).start()
        with signals.obeyed(), suppress(EOFError, OSError):
            while not signals.arrived:
                action, point = line.recv()
                line.send(action(point))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
