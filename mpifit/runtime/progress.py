"""How far a run has come, on standard error: a bar on a terminal, a line now and then in a log."""

import os
import sys
import time
from contextlib import suppress
from typing import Any

# A run that is over sooner shows nothing, and does not pay for importing rich.
_FIRST_BAR_SECONDS = 0.3
_BAR_SECONDS = 0.2
_FIRST_LINE_SECONDS = 2.0
_LONGEST_SILENCE = 300.0


class Progress:
    """A job calls ``expect`` and ``stage``. The other methods are the runtime's."""

    def __init__(self, label: str, *, quiet: bool) -> None:
        self._label = label
        self._quiet = quiet
        self._terminal = not quiet and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._bar: Any = None
        self._reset()

    def _reset(self) -> None:
        self._stage = ""
        self._expected = self._asked = self._resumed = self._computed = 0.0
        self._started: float | None = None
        self._due = _FIRST_BAR_SECONDS if self._terminal else _FIRST_LINE_SECONDS

    def expect(self, total_cost: float) -> None:
        """Estimate the cost of the whole run, finished tasks included. A later call replaces it."""
        self._expected = total_cost

    def stage(self, text: str) -> None:
        self._stage = text

    def add(self, cost: float, *, resumed: bool) -> None:
        """The job has asked for a task."""
        self._asked += cost
        if resumed:
            self._resumed += cost

    def advance(self, cost: float) -> None:
        self._computed += cost

    def refresh(self) -> None:
        """Show the present state, if it is time to."""
        now = time.monotonic()
        if self._started is None:
            self._started = now
        elapsed = now - self._started
        if self._quiet or elapsed < self._due:
            return
        # A log that can no longer be written is no reason to end the run.
        with suppress(OSError):
            if self._terminal:
                self._due = elapsed + _BAR_SECONDS
                self._draw(elapsed)
            else:
                self._due = elapsed + min(elapsed, _LONGEST_SILENCE)
                print(self.line(elapsed), file=sys.stderr, flush=True)

    def line(self, elapsed: float) -> str:
        parts = [f"{int(100 * self._fraction())}% after {duration(elapsed)}", self._time_left(elapsed)]
        return f"{self._title()}: {', '.join(filter(None, parts))}"

    def facts(self) -> dict[str, Any]:
        """What `mpifit status` shows."""
        elapsed = 0.0 if self._started is None else time.monotonic() - self._started
        return {
            "command": self._label,
            "stage": self._stage[:200],
            "fraction": self._fraction(),
            "seconds": elapsed,
            "seconds_left": self._seconds_left(elapsed),
        }

    def close(self) -> None:
        if self._bar is not None:
            with suppress(OSError):
                self._bar.stop()
            self._bar = None
        self._reset()

    def _title(self) -> str:
        return f"{self._label}: {self._stage}" if self._stage else self._label

    def _fraction(self) -> float:
        total = max(self._expected, self._asked)
        return (self._resumed + self._computed) / total if total else 0.0

    def _seconds_left(self, elapsed: float) -> float | None:
        # Resumed tasks took no time, so they say nothing about the pace.
        left = max(self._expected, self._asked) - self._resumed - self._computed
        if self._computed == 0 or left <= 0:
            return None
        return max(1.0, elapsed * left / self._computed)

    def _time_left(self, elapsed: float) -> str:
        seconds = self._seconds_left(elapsed)
        return "" if seconds is None else f"about {duration(seconds)} left"

    def _draw(self, elapsed: float) -> None:
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.fields[left]}"),
                console=console.Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(self._title(), total=1.0, left="")
            self._bar.start()
        self._bar.update(
            self._bar.task_ids[0],
            description=self._title(),
            completed=self._fraction(),
            left=self._time_left(elapsed),
            refresh=True,
        )


def duration(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minute} min"
    return f"{minute} min {second} s" if minute else f"{second} s"
