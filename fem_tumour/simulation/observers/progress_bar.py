"""A progress bar on standard error.

On a terminal it is redrawn in place. In a log or under mpirun it is a line now and then, and more
seldom as the run goes on.
"""

import os
import sys
import time

_WIDTH = 24
_CLEAR_LINE = "\r\x1b[K"
_REDRAW_SECONDS = 0.2
# In a log, the next line comes after a quarter of the time spent so far, within these limits.
_SHORTEST_GAP_SECONDS = 2
_LONGEST_GAP_SECONDS = 300


class ProgressBar:
    """Shows how far the model's time t has come, from 0 to the run's end."""

    def __init__(self, end: float, is_shown: bool) -> None:
        self._end = end
        self._is_shown = is_shown and sys.stderr is not None
        self._redraws = self._is_shown and sys.stderr.isatty()
        self.start(0.0)

    def start(self, t: float) -> None:
        """Measure the pace from now on. A resumed run starts at a t above 0."""
        self._first_t = t
        self._began = time.monotonic()
        self._due = self._began + self._gap(spent=0)

    def update(self, t: float) -> None:
        """It is called after every step, and draws only when that is due."""
        if self._is_shown and (now := time.monotonic()) > self._due and t > self._first_t:
            spent = now - self._began
            left = spent * (self._end - t) / (t - self._first_t)
            self._due = now + self._gap(spent)
            self._write(self._bar(t, f"{_duration(left)} left"), stays=False)

    def say(self, text: str) -> None:
        """Write a line that the bar does not draw over."""
        self._write(text, stays=True)

    def close(self, t: float) -> None:
        spent = time.monotonic() - self._began
        self.say(self._bar(t, f"in {_duration(spent)}"))

    def _gap(self, spent: float) -> float:
        """The seconds until the next drawing."""
        if self._redraws:
            return _REDRAW_SECONDS
        return min(max(spent / 4, _SHORTEST_GAP_SECONDS), _LONGEST_GAP_SECONDS)

    def _bar(self, t: float, timing: str) -> str:
        bar = ("#" * int(_WIDTH * t / self._end)).ljust(_WIDTH, "-")
        return f"[{bar}] {t / self._end:4.0%}  t = {t:.4g} of {self._end:g}  {timing}"

    def _write(self, text: str, *, stays: bool) -> None:
        if not self._is_shown:
            return
        if self._redraws:
            text = _CLEAR_LINE + text
        if stays or not self._redraws:
            text += "\n"
        try:
            print(text, end="", file=sys.stderr, flush=True)
        except OSError:
            # A closed pipe is no reason to lose a run. Python flushes again at exit, so give it
            # somewhere to write.
            self._is_shown = False
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def _duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    # The estimate after a tiny first step may be infinite.
    minutes = int(min(seconds, 1e9) // 60)
    if minutes < 60:
        return f"{minutes} min {int(seconds % 60)} s"
    return f"{minutes // 60} h {minutes % 60} min"
