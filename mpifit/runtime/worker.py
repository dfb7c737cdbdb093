"""A rank other than the master: it does as it is told until the master closes the team."""

from __future__ import annotations

import importlib
import pickle
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from mpifit.runtime import messages, winners
from mpifit.runtime.link import Link
from mpifit.runtime.signals import Signals

if TYPE_CHECKING:
    from mpifit.runtime.pool import Pool


class Worker:
    def __init__(self, link: Link, signals: Signals, prepare: Callable[[], None]) -> None:
        self._link = link
        self._signals = signals
        self._unprepared: messages.Failed | None = None
        # In a thread, so that the rank still answers the master during a long compile.
        self._preparing = threading.Thread(target=self._prepare, args=(prepare,), daemon=True)
        self._preparing.start()

    def serve(self) -> None:
        best: winners.Winners = {}
        commands: list[messages.Command] = []
        while True:
            while not commands:
                time.sleep(self._link.nap_seconds(busy=self._preparing.is_alive()))
                commands += self._receive()
            match commands.pop(0):
                case messages.Start() as start:
                    best = self._run(start, commands)
                case messages.Reduce():
                    self._link.reduce(best, winners.merge)
                case messages.Close():
                    return

    def _prepare(self, prepare: Callable[[], None]) -> None:
        try:
            importlib.import_module("mpifit.runtime.pool")
            prepare()
        except BaseException as error:
            self._unprepared = messages.failure(error, "preparing", self._link.rank)

    def _receive(self) -> list[messages.Command]:
        return [command for _, command in self._link.receive()]

    def _run(self, start: messages.Start, commands: list[messages.Command]) -> winners.Winners:
        shared = bytearray(start.shared_bytes)
        self._link.broadcast(shared)
        self._link.complete_transfers()
        # Unpickling imports modules, which is not safe while another thread is importing them.
        while self._preparing.is_alive() and not commands and not self._signals.received:
            self._preparing.join(self._link.nap_seconds(busy=True))
            commands += self._receive()
        pool = None if commands else self._open_pool(start, shared)
        del shared
        if pool is None:
            while not commands:
                time.sleep(self._link.nap_seconds())
                commands += self._receive()
            # A rank that never said Ready hears nothing but Finish.
            commands.clear()
            self._report([messages.Drained()])
            return {}
        self._compute(pool, start.threads)
        return pool.winners

    def _open_pool(self, start: messages.Start, shared: bytearray) -> Pool | None:
        """Tell the master that this rank is ready, or why not."""
        failed = messages.Failed(self._signals.error()) if self._signals.received else self._unprepared
        if failed is None:
            try:
                from mpifit.runtime.pool import Pool

                pool = Pool(self._link.rank, start.threads, pickle.loads(shared), start.seed)
            except Exception as error:
                failed = messages.failure(error, "reading the shared inputs", self._link.rank)
            else:
                self._report([messages.Ready()])
                return pool
        self._report([failed])
        return None

    def _compute(self, pool: Pool, threads: int) -> None:
        finishing = False
        while True:
            answers: list[messages.Report] = []
            for command in self._receive():
                match command:
                    case messages.Batch(orders) if not pool.stopping:
                        try:
                            pool.submit(pickle.loads(orders))
                        except Exception as error:
                            answers.append(messages.failure(error, "starting tasks", self._link.rank))
                    case messages.Recall():
                        answers.append(messages.Returned(pool.give_back()))
                    case messages.Finish():
                        finishing = True
                        pool.halt()
            if self._signals.received and not pool.stopping:
                pool.halt()
                answers.append(messages.Failed(self._signals.error()))
            if finishing and pool.drained:
                self._report([*pool.take_reports(), *answers, messages.Drained()])
                return
            self._report(pool.take_reports() + answers)
            pool.wait(self._link.nap_seconds(busy=pool.load >= threads))

    def _report(self, reports: list[messages.Report]) -> None:
        if reports:
            self._link.send(0, reports)
