"""The points of a sweep, or the pieces of a fit, side by side on the cores of one machine.

Each worker is a process, so one that dies takes a single point with it. This module is also the
program that the workers run.
"""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any

from fem_tumour.simulation.signals import Signals
from fem_tumour.studies.sweep.point_runs import Outcome

# A worker starts an MPI of its own, and must not take itself for a rank of its parent's.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_COMM_", "HYDRA_", "SLURM_STEP_NUM_TASKS")
_SECONDS_TO_STOP = 60
_SECONDS_BETWEEN_SIGNAL_CHECKS = 0.1
_QUOTED_CHARACTERS = 300


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class WorkerPool:
    """Up to `size` worker processes, started when there is work for them."""

    def __init__(self, size: int, signals: Signals) -> None:
        self.size = size
        self._signals = signals
        self._workers: list[_Worker] = []

    def map[P, R](
        self,
        task: Callable[[P], R],
        points: Sequence[P],
        listener: Callable[[int, R | Outcome], None],
    ) -> dict[int, R | Outcome]:
        """Do the task for each point. The outcomes are by index: all, or those before a signal.

        The listener is told of each as it comes. A worker that dies gives a failed `Outcome`.
        """
        waiting = list(reversed(range(len(points))))
        index_of_busy: dict[_Worker, int] = {}
        outcomes: dict[int, R | Outcome] = {}

        while (waiting or index_of_busy) and not self._signals.arrived:
            while waiting and len(index_of_busy) < self.size:
                worker = self._idle_worker(index_of_busy)
                index_of_busy[worker] = waiting.pop()
                worker.begin(task, points[index_of_busy[worker]])

            for worker in _that_have_answered(index_of_busy):
                index = index_of_busy.pop(worker)
                outcome = self._outcome_from(worker)
                if not self._signals.arrived:
                    outcomes[index] = outcome
                    listener(index, outcome)
        return outcomes

    def close(self) -> None:
        """End the workers. Runs that are still going save a checkpoint first."""
        for worker in self._workers:
            worker.ask_to_stop()
        while self._workers:
            self._workers.pop().join()

    def _idle_worker(self, busy: Collection["_Worker"]) -> "_Worker":
        for worker in self._workers:
            if worker not in busy:
                return worker
        self._workers.append(_Worker())
        return self._workers[-1]

    def _outcome_from(self, worker: "_Worker") -> Any:
        try:
            return worker.connection.recv()
        except (EOFError, OSError):
            self._workers.remove(worker)
            return Outcome("failed", worker.join())


def _that_have_answered(busy: Collection["_Worker"]) -> list["_Worker"]:
    """Wait a moment for workers to send an outcome, or to die."""
    connections = [worker.connection for worker in busy]
    ready = wait(connections, timeout=_SECONDS_BETWEEN_SIGNAL_CHECKS)
    return [worker for worker in busy if worker.connection in ready]


class _Worker:
    """Not one of multiprocessing's, which would either fork MPI or run the user's script again."""

    def __init__(self) -> None:
        self.connection, workers_end = Pipe()
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the process
        with workers_end:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(workers_end.fileno())],
                stdin=subprocess.PIPE,
                stderr=self._stderr,
                pass_fds=[workers_end.fileno()],
                env=_worker_environment(),
            )

    def begin[P](self, task: Callable[[P], object], point: P) -> None:
        # A worker that is dead already shows as one that dies.
        with suppress(OSError):
            self.connection.send((task, point))

    def ask_to_stop(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        self.connection.close()

    def join(self) -> str:
        """Wait for the process, and say how it ended."""
        self.ask_to_stop()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_SECONDS_TO_STOP)
        self._process.kill()
        status = self._process.wait()

        with self._stderr as file:
            file.seek(0)
            return _how_it_ended(status, file.read().decode(errors="replace"))


def _worker_environment() -> dict[str, str]:
    environment = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for name, value in os.environ.items():
        if not name.startswith(_LAUNCHER_VARIABLES):
            environment[name] = value
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    return environment


def _how_it_ended(status: int, stderr: str) -> str:
    if status == -signal.SIGKILL:
        return (
            "its process was killed, as happens when memory runs out. "
            "Run fewer points at once with --jobs."
        )

    if status < 0:
        cause = signal.strsignal(-status)
    elif status > 0:
        cause = f"exit status {status}"
    else:
        cause = "interrupted"
    last_words = " ".join(stderr.split())[-_QUOTED_CHARACTERS:]
    return f"its process ended early ({cause}). {last_words}".strip()


def _serve(connection: Connection) -> None:
    """A worker's life. Its standard input closes when the sweep ends, however that ends."""

    def stop_with_the_sweep() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    with Signals() as signals:
        threading.Thread(target=stop_with_the_sweep, daemon=True).start()
        with signals.obeyed(), suppress(EOFError, OSError):
            while not signals.arrived:
                task, point = connection.recv()
                connection.send(task(point))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
