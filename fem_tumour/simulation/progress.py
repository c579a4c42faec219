"""A progress bar on standard error: redrawn on a terminal, and a line now and then in a log or under mpirun."""

import os
import sys
import time

_WIDTH = 24


class Progress:
    def __init__(self, start: float, end: float, shown: bool) -> None:
        self._start, self._end, self._shown = start, end, shown and sys.stderr is not None
        self._redraws = self._shown and sys.stderr.isatty()
        self._began = time.monotonic()
        self._due = self._began + (0.2 if self._redraws else 2)

    def update(self, t: float) -> None:
        if self._shown and (now := time.monotonic()) > self._due and t > self._start:
            spent = now - self._began
            self._due = now + (0.2 if self._redraws else min(max(spent / 4, 2), 300))
            self._write(
                self._line(t, f"{_duration(spent * (self._end - t) / (t - self._start))} left")
            )

    def close(self, t: float) -> None:
        self._write(
            self._line(t, f"in {_duration(time.monotonic() - self._began)}") + "\n" * self._redraws
        )

    def say(self, text: str) -> None:
        self._write(text + "\n" * self._redraws)

    def _line(self, t: float, timing: str) -> str:
        filled = int(_WIDTH * t / self._end)
        return f"[{'#' * filled:-<{_WIDTH}}] {t / self._end:4.0%}  t = {t:.4g} of {self._end:g}  {timing}"

    def _write(self, text: str) -> None:
        try:
            if self._shown:
                print(
                    f"\r\x1b[K{text}" if self._redraws else text + "\n",
                    end="",
                    file=sys.stderr,
                    flush=True,
                )
        except OSError:
            # A closed pipe is no reason to lose a run. Python flushes again at exit, so give it somewhere to write.
            self._shown = False
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def _duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes = int(min(seconds, 1e9) // 60)
    return (
        f"{minutes} min {int(seconds % 60)} s"
        if minutes < 60
        else f"{minutes // 60} h {minutes % 60} min"
    )
