"""The search for the maximum-likelihood tree under one model.

Several starts climb to local optima, and their best parts are fused into one tree. Then, round after
round, copies of the best trees are perturbed and climb again, until a round brings nothing new. The
number of tasks never depends on the number of ranks, so neither does the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mpifit.data.limits import require_memory
from mpifit.data.splits import splits_of
from mpifit.data.tree import Tree
from mpifit.inference.climb import climb, smooth
from mpifit.inference.constraint import Constraint
from mpifit.inference.editable import EditableTree, needed_bytes
from mpifit.inference.fit import Fit
from mpifit.inference.variation import fuse, perturb
from mpifit.jobs.data import Data
from mpifit.jobs.fitting import Stage, cost_of, fit_task, optima
from mpifit.jobs.records import pack, unpack_fit
from mpifit.models.model import Model
from mpifit.runtime.tasks import Context, Job, Result, Task

STARTS = 4
CLIMB_COST = 100.0  # relative to a fit that starts from a neighbour
STRENGTHS = (0.5, 0.5, 1.0, 1.0)  # one perturbed copy each, in NNI moves per inner branch
_PROGRESS = 0.05
_MOST_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class Found:
    """A tree with the fit on it."""

    tree: Tree
    fit: Fit


@dataclass(frozen=True, eq=False)
class Search:
    """The name begins the keys of the search's tasks."""

    name: str
    model: Model
    constraint: Constraint | None = None


def expected_cost(model: Model, starts: int) -> float:
    return cost_of(model) * CLIMB_COST * (starts + 2 * len(STRENGTHS))


def from_starts(data: Data, search: Search, starts: Sequence[Tree]) -> Job[Found]:
    """The whole search. The starts need branch lengths, if only rough ones."""
    first = Stage(f"{search.name}/first fit", starts[0], [starts[0].lengths])
    fit = (yield from optima(data, first, search.model))[0].fit
    # Parsimony's lengths are too short, by about the same factor on every start.
    scale = fit.parameters.lengths.sum() / starts[0].lengths.sum()
    trees = [
        starts[0].with_lengths(fit.parameters.lengths),
        *(t.with_lengths(scale * t.lengths) for t in starts[1:]),
    ]
    results = yield [_climb_task(data, search, f"start {i}", tree, fit, 0.0) for i, tree in enumerate(trees)]
    ranked = _ranked(results)
    best = yield from refit(f"{search.name}/best start", ranked[0], search.model, fit)
    best = yield from merge(data, search, "starts", best, ranked[1:])
    return (yield from improve(data, search, best, ranked))


def improve(data: Data, search: Search, best: Found, rivals: Sequence[Tree] = ()) -> Job[Found]:
    """Perturb and climb until a round brings nothing. Half of the copies come from the runners-up."""
    idle = 0
    for round_ in range(1, _MOST_ROUNDS + 1 if best.tree.taxa > 3 else 0):
        others = [tree for tree in rivals if not tree.same_topology(best.tree)] or [best.tree]
        parents = [others[i // 2 % len(others)] if i % 2 else best.tree for i in range(len(STRENGTHS))]
        results = yield [
            _climb_task(data, search, f"round {round_}/{i}", parent, best.fit, strength)
            for i, (parent, strength) in enumerate(zip(parents, STRENGTHS, strict=True))
        ]
        rivals, before = _ranked(results), best.fit.lnl
        best = yield from merge(data, search, f"round {round_}", best, rivals)
        idle = 0 if best.fit.lnl > before + _PROGRESS else idle + 1
        # Where most copies come back to the best tree, the surface is simple and one idle round will do.
        returned = sum(result["lnl"] > best.fit.lnl - _PROGRESS for result in results)
        if idle >= (1 if 2 * returned >= len(results) else 2):
            break
    return best


def merge(data: Data, search: Search, label: str, best: Found, donors: Sequence[Tree]) -> Job[Found]:
    """Fuse the donors into a tree, climb from what is new in it, and fit the model again.

    A part of the tree changes only for a better one, so arbitrary choices among equals stay as they are.
    """
    fit, key = best.fit, f"{search.name}/{label}"
    if not (donors := [donor for donor in donors if not donor.same_topology(best.tree)]):
        return best
    [result] = yield [
        Task(f"{key}/fuse", _fuse, (search, best.tree, fit, donors), cost_of(fit.model) * CLIMB_COST / 4)
    ]
    tree, known = Tree(**result["tree"]), set(splits_of(best.tree))
    if not (new := [node for node, split in enumerate(splits_of(tree)) if split not in known]):
        return best
    [result] = yield [_climb_task(data, search, f"{label}/climb", tree, fit, 0.0, new)]
    return (yield from refit(key, Tree(**result["tree"]), fit.model, fit))


def refit(key: str, tree: Tree, model: Model, source: Fit) -> Job[Found]:
    """Fit a model from another fit's parameters and the tree's own lengths."""
    [result] = yield [
        fit_task(Stage(key, tree, []), model, "fit", replace(source.parameters, lengths=tree.lengths))
    ]
    return fitted(tree, unpack_fit(result, model))


def climb_from(data: Data, search: Search, label: str, start: Found) -> Job[Found]:
    """One climb over the whole tree, and a new fit if the topology changes."""
    [result] = yield [_climb_task(data, search, label, start.tree, start.fit, 0.0)]
    tree = Tree(**result["tree"])
    return (
        start
        if tree.same_topology(start.tree)
        else (yield from refit(f"{search.name}/{label}", tree, search.model, start.fit))
    )


def fitted(tree: Tree, fit: Fit) -> Found:
    return Found(tree.with_lengths(fit.parameters.lengths), fit)


def _ranked(results: list[Result]) -> list[Tree]:
    """The distinct topologies, best first."""
    trees: dict[bytes, Tree] = {}
    for result in sorted(results, key=lambda result: -result["lnl"]):
        trees.setdefault(result["tree"]["parent"].tobytes(), Tree(**result["tree"]))
    return list(trees.values())


def _climb_task(
    data: Data,
    search: Search,
    label: str,
    tree: Tree,
    fit: Fit,
    strength: float,
    nodes: list[int] | None = None,
) -> Task:
    require_memory(
        needed_bytes(data.patterns.taxa, data.patterns.count, fit.model.classes), "the tree search"
    )
    cost = cost_of(fit.model) * CLIMB_COST * (len(nodes) / tree.taxa if nodes else 1.0)
    return Task(f"{search.name}/{label}", _climb, (search, tree, fit, strength, nodes), cost)


def _editable(context: Context, search: Search, fit: Fit) -> EditableTree:
    patterns = context.shared.patterns
    return EditableTree(patterns.codes, patterns.weights, fit.model, fit.parameters, search.constraint)


def _climb(
    context: Context, search: Search, tree: Tree, fit: Fit, strength: float, nodes: list[int] | None
) -> Result:
    work = _editable(context, search, fit)
    work.load(perturb(tree, context.rng, strength, search.constraint) if strength else tree)
    climb(work, context.save, context.state, nodes)
    return {"tree": pack(work.tree()), "lnl": work.lnl}


def _fuse(context: Context, search: Search, tree: Tree, fit: Fit, donors: list[Tree]) -> Result:
    work = _editable(context, search, fit)
    if not (state := context.state):
        work.load(tree)
        smooth(work, work.around(None), context.check)
        state = {"tree": pack(work.tree()), "lnl": work.lnl, "donors": 0}
    for donor in donors[state["donors"] :]:
        context.save(state.copy)
        tree, lnl = fuse(work, Tree(**state["tree"]), state["lnl"], donor, context.check)
        state = {"tree": pack(tree), "lnl": lnl, "donors": state["donors"] + 1}
    return state
