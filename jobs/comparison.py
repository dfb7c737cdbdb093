"""Does the choice of model change the tree? Search under several models, and compare what they find."""

from itertools import combinations

import numpy as np

from mpifit.data.splits import lengths_by_split, relative_distance, smaller_side
from mpifit.data.tree import Tree
from mpifit.inference.fit import Fit
from mpifit.jobs import climbing
from mpifit.jobs.climbing import Found, Search
from mpifit.jobs.data import Data
from mpifit.jobs.results import Group, fit_group
from mpifit.models.model import Model
from mpifit.runtime.tasks import Job

_EXCHANGES = 3


def search_under(
    data: Data, name: str, models: dict[Model, Fit], known: dict[Model, Found], tree: Tree
) -> Job[None]:
    """Add to `known` the best tree under each model that it lacks, starting from the fit on `tree` given for it.

    Then each model is offered the trees of the others, so that a difference which remains is due to the
    models and not to the luck of a search.
    """
    new = [model for model in models if model not in known]
    known.update(
        zip(
            new,
            (yield [_search(data, Search(f"{name}/{model}", model), tree, models[model]) for model in new]),
            strict=True,
        )
    )
    for exchange in range(1, _EXCHANGES + 1):
        trees = list({found.tree.parent.tobytes(): found.tree for found in known.values()}.values())
        merged = yield [
            climbing.merge(
                data, Search(f"{name}/{model}", model), f"exchange {exchange}", known[model], trees
            )
            for model in models
        ]
        settled = all(found is known[model] for model, found in zip(models, merged, strict=True))
        known.update(zip(models, merged, strict=True))
        if settled:
            return


def _search(data: Data, search: Search, tree: Tree, source: Fit) -> Job[Found]:
    start = yield from climbing.refit(
        search.name, tree.with_lengths(source.parameters.lengths), search.model, source
    )
    return (
        yield from climbing.improve(
            data, search, (yield from climbing.climb_from(data, search, "climb", start))
        )
    )


def comparison_group(data: Data, found: dict[str, Found]) -> Group:
    """The trees by label (a criterion, or GTR), their distances, and the splits that not all of them have."""
    trees = [entry.tree for entry in found.values()]
    distances = np.zeros((len(trees), len(trees)))
    for i, j in combinations(range(len(trees)), 2):
        distances[i, j] = distances[j, i] = relative_distance(trees[i], trees[j])
    lengths = [lengths_by_split(tree) for tree in trees]
    differing = sorted(set().union(*lengths) - set(lengths[0]).intersection(*lengths))
    sides = np.zeros((len(differing), data.patterns.taxa), dtype=bool)
    for side, split in zip(sides, differing, strict=True):
        side[smaller_side(split, len(side))] = True
    return {
        "fits": {label: fit_group(data, entry.fit, entry.tree) for label, entry in found.items()},
        "distances": distances,
        "splits": sides,
        "split_lengths": np.array(
            [[own.get(split, np.nan) for own in lengths] for split in differing]
        ).reshape(-1, len(trees)),
    }
