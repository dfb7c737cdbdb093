"""`mpifit select`: rank a grid of models by five criteria."""

from dataclasses import dataclass

import numpy as np

from mpifit.data.tree import Tree
from mpifit.inference.fit import Fit
from mpifit.jobs.analysis import Analysis
from mpifit.jobs.data import Data
from mpifit.jobs.fitting import Stage
from mpifit.jobs.records import unpack_fit
from mpifit.jobs.results import Group, fit_group, fit_warnings, table_group
from mpifit.jobs.sweep import MOST_FREE_CLASSES, expected_cost, sweep
from mpifit.jobs.trees import parsimony_tree, starting_lengths
from mpifit.models import criteria, symmetry
from mpifit.models.grid import ANY_CLASSES, Grid, label
from mpifit.runtime.progress import Progress
from mpifit.runtime.tasks import Job, Outcome


@dataclass(frozen=True)
class Selection:
    stage: Stage
    fits: list[Fit]


def plan(data: Data, grid: Grid, tree: Tree | None) -> Analysis:
    def job(progress: Progress) -> Job[Selection]:
        progress.expect(expected_cost(grid))
        progress.stage("fitting the models")
        if tree is None:
            built = yield from parsimony_tree("parsimony")
            stage = Stage("sweep", built, [built.lengths])
        else:
            stage = Stage("sweep", tree, (yield from starting_lengths("lengths", tree)))
        return Selection(stage, (yield from sweep(data, stage, grid)))

    def results(outcome: Outcome) -> Group:
        return {"tree_origin": "given" if tree else "parsimony", **_ranking(data, grid, outcome)}

    settings = {
        "--models": "all" if grid.codes == symmetry.all_codes() else ",".join(grid.codes),
        "--freqs and --rates": " ".join(map(label, grid.families)),
        "--no-search": tree is None,
    }
    return Analysis(settings, job, results)


def _ranking(data: Data, grid: Grid, outcome: Outcome) -> Group:
    stage, fits = outcome.value.stage, outcome.value.fits
    table = table_group(data, fits)
    models = {name: fit.model for name, fit in zip(table["model"], fits, strict=True)}
    best: Group = {}
    averaged: Group = {}
    table["weights"] = {}
    for criterion, scores in table["scores"].items():
        # The winners come from the reduce over ranks.
        winner = outcome.winners.get(f"{stage.name}/{criterion}")
        best[criterion] = winner and fit_group(data, unpack_fit(winner, models[winner["model"]]), stage.tree)
        table["weights"][criterion] = weights = criteria.weights(scores)
        averaged[criterion] = winner and {
            key: np.average(table[key], axis=0, weights=np.nan_to_num(weights))
            for key in ("rates", "frequencies")
        }

    warnings = [warning for fit in best.values() if fit for warning in fit_warnings(fit)]
    if unfinished := np.count_nonzero(~table["converged"]):
        warnings.append(
            f"{unfinished} of the fits did not converge. See the column 'converged' of models.tsv."
        )
    for criterion, scores in table["scores"].items():
        if undefined := np.count_nonzero(np.isnan(scores)):
            which = "every model" if undefined == len(fits) else f"{undefined} of the models"
            warnings.append(
                f"{criterion} is undefined for {which}, because the sample size is not above k + 1. It does not rank them."
            )
    choosing = any(family.classes == ANY_CLASSES for family in grid.families)
    if choosing and any(fit and len(fit["class_rates"]) == MOST_FREE_CLASSES for fit in best.values()):
        warnings.append(
            f"A winner has {MOST_FREE_CLASSES} rate classes, the most that are tried. Ask for more, as in --rates R{MOST_FREE_CLASSES + 2}."
        )
    return {
        "topology": stage.tree.parent,
        "models": table,
        "best": best,
        "averaged": averaged,
        "warnings": list(dict.fromkeys(warnings)),
    }
