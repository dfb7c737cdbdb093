"""`mpifit run`: which model, which tree, and can they be trusted?"""

import hashlib
from collections import Counter
from dataclasses import dataclass
from typing import Any

from mpifit.data.tree import Tree
from mpifit.errors import InputError
from mpifit.jobs import adequacy, alternatives, bootstrap, compare, select, strategy, sweep
from mpifit.jobs.adequacy import Tests
from mpifit.jobs.analysis import Analysis
from mpifit.jobs.data import Data
from mpifit.jobs.estimate import Described, Estimate, refit_cost
from mpifit.jobs.ranking import Scoring
from mpifit.jobs.results import Group
from mpifit.jobs.scope import nested, scoped
from mpifit.models.criteria import MAIN_CRITERION
from mpifit.models.grid import Grid
from mpifit.models.model import Model
from mpifit.runtime.progress import Progress
from mpifit.runtime.tasks import Job, Outcome

STAGES = ("select", "search", "adequacy", "free_rates", "ghost", "alternative", "compare", "predictive")
_RANKED_TREES, _RANKING_REPLICATES = 5, 500


@dataclass(frozen=True)
class Steps:
    bootstrap: int = 100
    tests: Tests = Tests()  # noqa: RUF009  # frozen
    alternatives: bool = True
    thorough: bool = False


def plan(data: Data, grid: Grid, steps: Steps) -> Analysis:
    selection, tests = select.plan(data, grid, None, search=True), steps.tests
    refits = tests.replicates * ("goldman-cox" in tests.chosen(data))
    found: Group = {**dict.fromkeys(STAGES), "warnings": []}

    def attempt(name: str, what: str, job: Job[Group]) -> Job[None]:
        """Data that suit selection may not suit a later stage, and that must not cost the earlier ones."""
        try:
            found[name] = yield from job
        except InputError as error:
            found["warnings"].append(f"{what} was left out. {error}")
        else:
            found["warnings"] += found[name]["warnings"]

    def job(progress: Progress) -> Job[Group]:
        typical = Model("012345", heterogeneity="G", classes=4)
        cost = sweep.expected_cost(grid) + 2 * strategy.expected_cost(typical, strategy.STARTS)
        cost += bootstrap.expected_cost(typical, steps.bootstrap) + refits * refit_cost(typical, search=True)
        progress.expect(cost)
        progress.stage("selecting the model and its tree")
        chosen, found["select"] = yield from nested("select/", selection)
        best, found["fit"] = chosen.trees[MAIN_CRITERION], found["select"]["trees"]["fits"][MAIN_CRITERION]
        winner = Described(Estimate(best.fit.model, best.tree, (best.fit,)), found["fit"], [])
        found["warnings"] += found["select"]["warnings"]
        analysis.interim(found)

        progress.stage(f"bootstrap and tests of {best.fit.model}")
        both: list[Job[Any]] = [
            scoped("search/", bootstrap.bootstrap(best.fit, None, None, steps.bootstrap)),
            attempt("adequacy", "The test of the model", _tested(data, "adequacy/", winner, tests)),
        ]
        replicates, _ = yield both
        support = bootstrap.bootstrap_group(data, best.tree, replicates, ()) if replicates else None
        found["search"] = {"fit": found["fit"], "bootstrap": support}
        analysis.interim(found)

        trees = [each.tree for each in (best, *chosen.trees.values())]
        if steps.alternatives and found["adequacy"] and adequacy.rejected(found["adequacy"]):
            progress.expect(
                cost + alternatives.expected_cost(best.fit.model) + refits * refit_cost(typical, search=True)
            )
            progress.stage("trying FreeRate and GHOST")
            other, found["free_rates"], found["ghost"] = yield from alternatives.best_alternative(data, winner.estimate)
            found["alternative"] = {**alternatives.difference(winner.estimate, other), "adequacy": None}
            analysis.interim(found)
            progress.stage(f"tests of {other.estimate.model}")
            found["alternative"]["adequacy"] = yield from _tested(data, "alternative/adequacy/", other, tests)
            found["warnings"] += other.warnings
            trees.append(other.estimate.tree)
            analysis.interim(found)
        if steps.thorough:
            progress.stage("ranking the trees, and the posterior predictive test")
            ranking = _ranked(data, best.fit.model, _distinct(trees, replicates), tests)
            yield [attempt("compare", "The ranking of trees", ranking)]
        return found

    def results(outcome: Outcome) -> Group:
        return {**found, "warnings": list(dict.fromkeys(found["warnings"]))}

    # Which steps are taken, and how many replicates they have, may change between runs in one folder.
    amounts = {"bootstrap": steps.bootstrap, **tests.amounts, "more": (steps.alternatives, steps.thorough)}
    analysis = Analysis({**selection.settings, "--gaps": tests.gaps.policy}, job, results, amounts)
    return analysis


def _tested(data: Data, prefix: str, fitted: Described, tests: Tests) -> Job[Group]:
    """A mixture's replicates are not searched. That would take far longer, and leaving it out is conservative."""
    model = fitted.estimate.model
    return (
        yield from nested(prefix, adequacy.plan(data, model, None, tests, fitted=fitted, search=not model.is_mixture))
    )[1]


def _distinct(estimates: list[Tree], replicates: list[Tree]) -> list[Tree]:
    """The best tree under each model, and where those are few, the bootstrap's commonest."""
    by_topology = {tree.parent.tobytes(): tree for tree in reversed([*estimates, *replicates])}
    first = dict.fromkeys(tree.parent.tobytes() for tree in estimates)
    counts = Counter(tree.parent.tobytes() for tree in replicates)
    order = dict.fromkeys([*first, *(key for key, _ in counts.most_common())])
    return [by_topology[key] for key in order][: max(len(first), _RANKED_TREES)]


def _ranked(data: Data, model: Model, trees: list[Tree], tests: Tests) -> Job[Group]:
    if len(trees) < 2:
        raise InputError("Every search and every bootstrap replicate gave the same tree, so it has no rival.")
    # The trees depend on the number of bootstrap replicates, so the keys must too.
    prefix = f"compare {hashlib.sha256(b''.join(tree.parent.tobytes() for tree in trees)).hexdigest()[:12]}/"
    return (
        yield from nested(prefix, compare.plan(data, [model], trees, _RANKING_REPLICATES, Scoring(gaps=tests.gaps)))
    )[1]
