"""`mpifit search`: the maximum-likelihood tree under one model, with bootstrap support."""

from collections.abc import Sequence

import numpy as np

from mpifit.data.splits import splits_of
from mpifit.data.tree import Tree
from mpifit.errors import InputError
from mpifit.inference.constraint import Constraint
from mpifit.jobs import bootstrap, mixtures, strategy
from mpifit.jobs.analysis import Analysis
from mpifit.jobs.climbing import Found, Search, fitted
from mpifit.jobs.data import Data
from mpifit.jobs.fitting import Stage, optima
from mpifit.jobs.mixture_results import mixture_group, mixture_warnings, winner
from mpifit.jobs.mixtures import Effort, Mixtures, fit_mixtures, plain
from mpifit.jobs.results import Group, fit_group, fit_warnings, signal_warnings
from mpifit.jobs.trees import parsimony_tree, starting_lengths
from mpifit.models.model import Model
from mpifit.runtime.progress import Progress
from mpifit.runtime.tasks import Job, Outcome


def plan(
    data: Data,
    model: Model,
    *,
    start_tree: Tree | None = None,
    starts: int | None = None,
    constraint: Constraint | None = None,
    replicates: int = 0,
    outgroup: Sequence[int] = (),
) -> Analysis:
    data.check_model(model)
    count = starts or (1 if start_tree else strategy.STARTS)
    if start_tree and constraint and not constraint.allows(start_tree):
        raise InputError(
            "The tree of --start-tree lacks a split of --constraint. Give one that has them all, or leave it out."
        )

    # A mixture's search begins at the best tree under gamma rates.
    guide = plain(model, "G", 4) if model.is_mixture else model

    def job(progress: Progress) -> Job[tuple[Found, Mixtures | None, list[Tree]]]:
        more = mixtures.expected_cost(Effort((model,))) if model.is_mixture else 0.0
        progress.expect(strategy.expected_cost(guide, count) + more + bootstrap.expected_cost(model, replicates))
        progress.stage("searching")
        trees = yield [parsimony_tree(f"parsimony {i}", constraint) for i in range(1 if start_tree else 0, count)]
        if start_tree:
            trees.insert(0, start_tree.with_lengths((yield from starting_lengths("lengths", start_tree))[-1]))
        best = yield from strategy.from_starts(data, Search("search", guide, constraint), trees)
        best, found = (yield from confirm(data, best)), None
        if model.is_mixture:
            found = yield from fit_mixtures(data, Effort((model,)), best.tree, search=True, constraint=constraint)
        progress.stage("bootstrap")
        mixture = found.best[model] if found else None
        return best, found, (yield from bootstrap.bootstrap(best.fit, mixture, constraint, replicates))

    def results(outcome: Outcome) -> Group:
        best, found, trees = outcome.value
        if found:
            best = winner(outcome, model)
            fit = mixture_group(data, best, found, outgroup)
        else:
            fit = fit_group(data, best.fit, best.tree, outgroup=outgroup)
        warnings = mixture_warnings(data, fit) if found else fit_warnings(fit)
        warnings += signal_warnings(data) + _outgroup_warnings(data, best.tree, outgroup)
        if constraint and not constraint.splits:
            warnings.append("The constraint has no inner branch, so it allows every tree.")
        support = bootstrap.bootstrap_group(data, best.tree, trees, outgroup) if trees else None
        return {"fit": fit, "bootstrap": support, "warnings": warnings}

    # The number of replicates and the outgroup may change between runs in one folder.
    return Analysis({"--model": str(model), "--starts": count}, job, results)


def confirm(data: Data, best: Found) -> Job[Found]:
    """The search carries one optimum of the parameters along. Where there may be several, try the others."""
    model = best.fit.model
    if model.heterogeneity != "R" and not (model.heterogeneity and model.invariant):
        return best
    other = (yield from optima(data, Stage("last fit", best.tree, [best.tree.lengths]), model))[0].fit
    return fitted(best.tree, other) if other.lnl > best.fit.lnl else best


def _outgroup_warnings(data: Data, tree: Tree, outgroup: Sequence[int]) -> list[str]:
    side = sum(1 << int(tip) for tip in np.unique(outgroup))
    if not side or {side, side ^ ((1 << tree.taxa) - 1)} & set(splits_of(tree)):
        return []
    return [f"The outgroup is not a group in the best tree, so the root is drawn beside {data.names[outgroup[0]]!r}."]
