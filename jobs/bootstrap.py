"""Felsenstein's bootstrap: one search for each resampled alignment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpifit.data.newick import write_newick
from mpifit.data.patterns import resample
from mpifit.data.splits import majority_consensus, smaller_side, split_counts, splits_of
from mpifit.data.tree import Tree
from mpifit.inference import starts
from mpifit.inference.climb import climb
from mpifit.inference.constraint import Constraint
from mpifit.inference.editable import EditableTree
from mpifit.inference.fit import Fit, fit_model
from mpifit.inference.likelihood import Likelihood
from mpifit.inference.objective import shape_of
from mpifit.inference.parsimony import Parsimony
from mpifit.inference.plan import make_plan
from mpifit.jobs.climbing import climb_cost
from mpifit.jobs.data import Data
from mpifit.jobs.records import pack
from mpifit.jobs.results import Group
from mpifit.models.model import Model
from mpifit.models.parameters import Parameters, counted_frequencies
from mpifit.runtime.tasks import Context, Job, Result, Task

_TOLERANCE = 0.01  # the parameters only guide the search


def expected_cost(model: Model, replicates: int) -> float:
    return climb_cost(model) * replicates


def bootstrap(fit: Fit, constraint: Constraint | None, replicates: int) -> Job[list[Tree]]:
    """A replicate's key is its number, so asking for more reuses those that are done."""
    cost = expected_cost(fit.model, 1)
    results = yield [Task(f"bootstrap/{i}", _replicate, (fit, constraint), cost) for i in range(1, replicates + 1)]
    return [Tree(**result) for result in results]


def bootstrap_group(data: Data, best: Tree, trees: Sequence[Tree], outgroup: Sequence[int]) -> Group:
    counts = split_counts(trees)

    def with_support(tree: Tree) -> str:
        inner = list(enumerate(splits_of(tree)))[tree.taxa :]
        labels = {branch: _percent(counts[split], len(trees)) for branch, split in inner}
        return write_newick(tree, data.names, labels=labels, outgroup=outgroup)

    inner = splits_of(best)[best.taxa :]
    sides = np.zeros((len(inner), best.taxa), dtype=bool)
    for side, split in zip(sides, inner, strict=True):
        side[smaller_side(split, best.taxa)] = True
    return {
        "replicates": len(trees),
        "tree": with_support(best),
        "consensus": with_support(majority_consensus(trees)),
        "splits": sides,
        "support": np.array([counts[split] / len(trees) for split in inner]),
        "trees": [write_newick(tree, data.names, outgroup=outgroup) for tree in trees],
    }


def _percent(count: int, total: int) -> str:
    """Whole percent, where 100 means every replicate."""
    return str(min(round(100 * count / total), 100 if count == total else 99))


def _replicate(context: Context, fit: Fit, constraint: Constraint | None) -> Result:
    """Start from the replicate's own parsimony tree: a start at the best tree would inflate its support."""
    patterns = resample(context.shared.patterns, context.rng, context.shared.patterns.sites)
    codes, weights, model, state = patterns.codes, patterns.weights, fit.model, context.state
    if state:
        parameters = Parameters(**state["parameters"])
        work = EditableTree(codes, weights, model, parameters, constraint)
    else:
        tree = Parsimony(codes, weights).tree(context.rng, context.check, constraint)
        lengths = tree.lengths * fit.parameters.lengths.sum() / tree.lengths.sum()
        start = starts.adapt(
            replace(fit.parameters, lengths=lengths),
            model,
            counted_frequencies(patterns),
        )
        likelihood = Likelihood(make_plan(tree, codes, weights), shape_of(model))
        parameters = fit_model(likelihood, model, start, tolerance=_TOLERANCE, check=context.check)[0].parameters
        work = EditableTree(codes, weights, model, parameters, constraint)
        work.load(tree.with_lengths(parameters.lengths))
    climb(work, lambda make: context.save(lambda: {**make(), "parameters": pack(parameters)}), state)
    return pack(work.tree())
