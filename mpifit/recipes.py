"""The inputs of `mpifit simulate`: a model string with a tree, or a finished run."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpifit.arrays import Codes, Floats
from mpifit.data.alignment import Alignment
from mpifit.data.formats import parse_trees
from mpifit.data.names import NameIndex
from mpifit.data.newick import write_newick
from mpifit.data.read import read_alignment, trees_from
from mpifit.data.source import Source, load
from mpifit.data.states import DNA, PROTEIN
from mpifit.data.tree import Tree
from mpifit.errors import InputError
from mpifit.inference import starts
from mpifit.inference.simulate import gamma_rates
from mpifit.jobs import simulate
from mpifit.jobs.analysis import Analysis
from mpifit.jobs.data import Data
from mpifit.jobs.simulate import Recipe
from mpifit.models.grammar import parse_model
from mpifit.models.model import Model
from mpifit.models.parameters import Parameters
from mpifit.report import main_fit
from mpifit.runtime.store import read_results
from mpifit.runtime.tasks import Outcome
from mpifit.session import RESULTS_NAME, Session
from mpifit.workflow import digest, fingerprint


def plan_simulation(
    session: Session,
    *,
    alignment: str | None,
    model: str | None,
    tree: str | None,
    weights: Sequence[float],
    run: str | None,
    sites: int | None,
    replicates: int,
    file_format: str,
    gaps: str | None,
) -> Analysis:
    if run is not None and (model or tree or weights):
        raise InputError("--from takes the model and the tree from that run. Leave out -m, --tree and --weights.")
    earlier = None if run is None else _finished(session, run)
    if earlier and gaps and alignment is None:
        alignment = earlier["alignment"]["source"]
        if (
            not Path(alignment).is_file()
            or fingerprint(read_alignment(alignment)) != earlier["settings"]["the alignment"]
        ):
            raise InputError(f"--gaps needs that run's alignment, which {alignment} no longer is. Give its path.")
    if alignment is None and gaps:
        raise InputError("--gaps needs an alignment to take the gaps from. Give its path.")
    if alignment is not None and sites is not None:
        raise InputError("Replicates are as long as the alignment whose gaps they take. Leave out --sites.")
    like = None if alignment is None else read_alignment(alignment, session.options.sequence_type)
    if earlier:
        label, recipe = _from_run(earlier, sites)
    elif model and tree:
        session.protect(tree)
        label, recipe = _from_string(session, parse_model(model), load(tree), weights, like, sites)
    else:
        raise InputError("Give a model with -m and a tree with --tree, or a finished run with --from.")
    missing = None
    if like:
        recipe, missing = _with_gaps(recipe, like, gaps or "mask")
        session.warnings += like.warnings
        session.settings.update({"the alignment": fingerprint(like), "--gaps": gaps or "mask"})

    values = [
        np.asarray(value or 0.0 if np.ndim(value) == 0 else value)
        for each in recipe.parameters
        for value in vars(each).values()
    ]
    session.settings["the model"] = label
    session.settings["the tree and the values"] = (
        f"digest {digest(recipe.tree.parent, repr(recipe.names).encode(), *values)}"
    )
    session.shared = recipe
    analysis = simulate.plan(recipe, replicates, file_format, missing, session.stream)

    def results(outcome: Outcome) -> dict[str, Any]:
        return {**analysis.results(outcome), "model": label, "tree": write_newick(recipe.tree, recipe.names)}

    return replace(analysis, results=results)


def _finished(session: Session, run: str) -> dict[str, Any]:
    path = Path(run) / RESULTS_NAME if Path(run).is_dir() else Path(run)
    session.protect(str(path))
    if Path(run).is_dir() and not path.exists():
        raise InputError(f"{run} has no {RESULTS_NAME}, so it is not a finished run. Let that run finish first.")
    return read_results(path)


def _from_run(results: dict[str, Any], sites: int | None) -> tuple[str, Recipe]:
    if (fit := main_fit(results)) is None:
        raise InputError(
            f"That run of mpifit {results['command']} has no single fitted model. Give a run of fit or search."
        )
    names = tuple(results["alignment"]["names"])
    tree, values = _values_of(fit, names)
    states = DNA if values.frequencies.shape[-1] == DNA.count else PROTEIN
    return fit["model"], Recipe(names, states, tree, (values,), sites or results["alignment"]["sites"])


def _values_of(fit: dict[str, Any], names: tuple[str, ...]) -> tuple[Tree, Parameters]:
    def tree_of(group: dict[str, Any]) -> Tree:
        return trees_from(Source("the run", group["tree"].encode(errors="surrogateescape")), _only_names(names)).trees[
            0
        ]

    tree, p_inv, weights = tree_of(fit), fit["p_inv"] or 0.0, fit["class_weights"]
    if classes := list(fit.get("classes", {}).values()):
        rates, frequencies = (np.array([own[key] for own in classes]) for key in ("rates", "frequencies"))
        lengths = np.array([tree_of(own).lengths for own in classes])
        return tree, Parameters(rates, frequencies, p_inv, None, np.ones(len(classes)), weights, lengths)
    return tree, Parameters(
        fit["rates"], fit["frequencies"], p_inv, fit["alpha"], fit["class_rates"], weights, tree.lengths
    )


def _only_names(names: tuple[str, ...]) -> Alignment:
    return Alignment(names, np.zeros((len(names), 0), dtype=np.uint8), "the first tree")


def _from_string(
    session: Session, model: Model, source: Source, weights: Sequence[float], like: Alignment | None, sites: int | None
) -> tuple[str, Recipe]:
    if like is None and sites is None:
        raise InputError("Give the length of a replicate with --sites.")
    first = next(parse_trees(source), None)
    taxa = like or _only_names(tuple(dict.fromkeys(first.tips.values())) if first else ())
    found = trees_from(source, taxa)
    session.warnings += found.warnings
    tree, lengths = (
        found.trees[0],
        np.array([each.lengths for each in found.trees if each.same_topology(found.trees[0])]),
    )
    if len(found.trees) != model.length_sets or len(lengths) != model.length_sets:
        wanted = (
            f"a tree of one topology for each of its {model.classes} classes" if model.length_sets > 1 else "one tree"
        )
        raise source.error(f"{model} takes {wanted}, and the {len(found.trees)} here are not that.")
    if unknown := int(np.isnan(lengths).sum()):
        raise source.error(f"simulation needs a length on every branch, and {unknown} have none. Add them.")
    _require_values(model, counted=like is not None)
    counted = Data.of(like).frequencies if like else np.zeros(0)
    values = starts.adapt(starts.neutral(counted, tree.lengths), model, counted)
    if values.alpha:
        values = replace(values, class_rates=gamma_rates(values.alpha, model.classes))
    if model.is_mixture or weights:
        values = replace(values, lengths=lengths, class_weights=_class_weights(model, weights))
    recipe = Recipe(taxa.names, DNA, tree.with_lengths(values.mean_lengths), (values,), sites or taxa.sites)
    return str(model), recipe


def _require_values(model: Model, *, counted: bool) -> None:
    """Nothing is guessed: a default would end up in someone's methods section unnoticed."""
    lacking = {
        "the rates, as in HKY{2.5} or GTR{1,4,1,1,6}": model.fixed_rates is None and len(set(model.code)) > 1,
        "the frequencies, as in +F{0.3,0.2,0.2,0.3} or +FQ": model.fixed_frequencies is None
        and model.frequencies in ("FO", "FO" if counted else "F"),
        "the invariable share, as in +I{0.2}": model.invariant and model.fixed_p_inv is None,
        "the shape, as in +G4{0.5}": model.heterogeneity == "G" and model.fixed_alpha is None,
        "the weights and rates, as in +R2{0.6,0.5,0.4,1.75}": model.heterogeneity == "R" and not model.fixed_classes,
    }
    remedy = "fit the model first and use --from"
    if not model.linked:
        raise InputError(f"A model string cannot give each class of {model} its own values, so {remedy}.")
    if wanted := [what for what, lacks in lacking.items() if lacks]:
        raise InputError(f"To simulate under {model}, give {'; and '.join(wanted)}. Or {remedy}.")


def _class_weights(model: Model, weights: Sequence[float]) -> Floats:
    if not model.is_mixture:
        raise InputError(f"--weights is for the classes of +H, which {model} lacks. Leave it out.")
    if len(weights) != model.classes or not (min(weights) > 0 and abs(sum(weights) - 1) <= 0.02):
        raise InputError(f"{model} needs --weights with {model.classes} positive numbers that add up to 1.")
    return np.array([weight / sum(weights) for weight in weights])


def _with_gaps(recipe: Recipe, like: Alignment, policy: str) -> tuple[Recipe, Codes | None]:
    index = NameIndex(like)
    rows = index.match(recipe.names, (), "--from", subset=False)
    if like.states != recipe.states:
        raise InputError(f"{like.source} is {like.states.name}, and the model is for {recipe.states.name}.")
    missing = (like.states.state_of_code == like.states.count)[like.codes[rows]]
    if policy == "mask":
        return replace(recipe, sites=like.sites), missing.view(np.uint8)
    if not (complete := int(np.count_nonzero(~missing.any(axis=0)))):
        raise InputError(f"Too few complete columns: --gaps drop leaves none of {like.source}. Use --gaps mask.")
    return replace(recipe, sites=complete), None
