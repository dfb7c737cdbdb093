"""The likelihood on a fixed tree, and its gradient, as a function of a flat vector of parameters."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np

from mpifit.arrays import Floats
from mpifit.inference.buffers import aligned, make_classes, make_workspace
from mpifit.kernels.information import add_information
from mpifit.kernels.likelihood import Plan, sum_blocks, sums_size
from mpifit.kernels.mixture import Shape, contract, expand
from mpifit.kernels.pruning import Workspace

# Blocks are summed in at most this many runs, and then the runs in order, whichever thread took each.
_RUNS = 64
# A thread needs about this many rows x classes of work to repay waking it.
_WORK_FOR_A_THREAD = 60_000


class Likelihood:
    """Owns the buffers for one plan and one shape of model. Not to be called from two threads at once.

    Parameters are laid out as in `kernels.mixture.sections`.
    """

    def __init__(self, plan: Plan, shape: Shape) -> None:
        self.plan, self.shape = plan, shape
        self.threads = 1
        self.sites = float(plan.weights.sum())
        branches, blocks, lanes = len(plan.operations), len(plan.weights), 4 * shape.classes
        runs = min(blocks, _RUNS)
        self._runs = list(pairwise(run * blocks // runs for run in range(runs + 1)))
        self._useful_threads = max(1, min(runs, len(plan.rows) * shape.classes // _WORK_FOR_A_THREAD))
        self._classes = make_classes(shape, branches)
        self._workspaces = [make_workspace(plan, shape.classes)]
        self._sums = [aligned(sums_size(branches, lanes)) for _ in self._runs]
        self._pattern_lnl = aligned(*plan.weights.shape)
        self._scratch = np.zeros((branches, shape.classes)), aligned(4, lanes)

    def __call__(self, values: Floats, gradient: Floats | None = None) -> float:
        """lnL. If an array is given, it is set to d lnL by each parameter."""
        expand(self.shape, values, self._classes)
        threads, wanted = min(self.threads, self._useful_threads), gradient is not None
        sums, used = self._sums[0], slice(None if wanted else 1)
        if threads == 1:
            self._sum_blocks(*self._runs[0], self._workspaces[0], wanted, sums)
            for run in self._runs[1:]:
                self._sum_blocks(*run, self._workspaces[0], wanted, self._sums[1])
                sums[used] += self._sums[1][used]
        else:
            while len(self._workspaces) < threads:
                self._workspaces.append(make_workspace(self.plan, self.shape.classes))
            others = [_pool().submit(self._sum_runs, thread, threads, wanted) for thread in range(1, threads)]
            self._sum_runs(0, threads, wanted)
            for other in others:
                other.result()
            for more in self._sums[1:]:
                sums[used] += more[used]
        if gradient is not None:
            contract(self.shape, values, self._classes, sums, *self._scratch, gradient)
        return float(sums[0])

    def pattern_lnl(self, values: Floats) -> Floats:
        self(values)
        return self._pattern_lnl.ravel()[: len(self.plan.roots)].copy()

    def classes(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The frequencies (matrices, 4), rates and weights of the classes, each scaled as they are reported."""
        expand(self.shape, values, self._classes)
        return self._classes.frequencies.copy(), self._classes.rates.copy(), self._classes.weights.copy()

    def information(self, values: Floats) -> Floats:
        """The sum over sites of the squared slope of lnL by each log length, shape (length sets, branches)."""
        expand(self.shape, values, self._classes)
        work = self._workspaces[0]
        row_of = np.zeros(work.adjoints[0, :, :, 0].shape, dtype=np.int32)
        scores = aligned(self.plan.weights.shape[1], 4 * self.shape.classes)
        result = np.zeros((self.shape.length_sets, len(self.plan.operations)))
        for block in range(len(self.plan.weights)):
            self._sum_blocks(block, block + 1, work, False, self._sums[0])
            add_information(self.plan, block, self._classes, work, row_of, scores, result)
        return result

    def _sum_runs(self, thread: int, threads: int, gradient: bool) -> None:
        for run in range(thread, len(self._runs), threads):
            self._sum_blocks(*self._runs[run], self._workspaces[thread], gradient, self._sums[run])

    def _sum_blocks(self, first: int, last: int, work: Workspace, gradient: bool, sums: Floats) -> None:
        matrices, process = self._classes.matrices, self._classes.process
        sum_blocks(
            self.plan, first, last, matrices, process.root, process.invariant, work, gradient, sums, self._pattern_lnl
        )


@cache
def _pool() -> ThreadPoolExecutor:
    """Its threads start only when they are first needed."""
    return ThreadPoolExecutor(max_workers=1024, thread_name_prefix="mpifit-blocks")
