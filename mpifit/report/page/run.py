"""The chapter of `mpifit run`, from whichever of its stages are there."""

from dataclasses import replace

from mpifit.report import run
from mpifit.report.layout import count
from mpifit.report.page import adequacy, compare, fit, mcmc, mixture, models, predictive, select, trees
from mpifit.report.page.blocks import (
    TRUST,
    WHICH_TREE,
    Block,
    Chapter,
    Column,
    Finding,
    Results,
    Section,
    Table,
    Text,
)
from mpifit.report.page.tree_layout import split_of

_RICHER = "Does a richer model help?"


def _stage(results: Results, name: str) -> Results:
    return {**run.stage(results, name), "settings": results["settings"]}


def chapter(results: Results) -> Chapter:
    lines, selection = run.verdict(results), _stage(results, "select")
    searched = {**results, "bootstrap": (results["search"] or {}).get("bootstrap")}
    marked = select.differing_splits(selection)
    if other := results["alternative"]:
        marked |= set(map(split_of, other["lost_splits"]))
    tree = [*fit.fitted_tree(searched, searched=True, marked=frozenset(marked)), *select.tree_comparison(selection)]
    answer = fit.tree_finding(searched, searched=True).answer
    chapters = [
        select.choice(selection),
        Chapter(
            [Finding(WHICH_TREE, answer, f"It is in {lines['tree']}", "tree")],
            [Section("tree", "Tree", tree)],
            fit.search_methods(searched),
        ),
    ]
    if results["adequacy"]:
        tested = _stage(results, "adequacy")
        finding = replace(adequacy.finding(tested), detail=lines["fit"])
        chapters.append(Chapter([finding], [adequacy.section(tested)], adequacy.methods(tested)))
    else:
        chapters.append(Chapter([Finding(TRUST, "Not tested", "No test of adequacy has been made.", tone="caution")]))
    if other:
        chapters.append(_alternative(results, lines["alternative"]))
    if results["compare"]:
        ranking = _stage(results, "compare")
        finding = replace(compare.finding(ranking), detail=lines["ranking"])
        chapters.append(Chapter([finding], [compare.section(ranking)], compare.methods(ranking)))
    if results["predictive"]:
        chapters += _bayesian(_stage(results, "predictive"))
    whole = Chapter.joined(chapters)
    return replace(whole, methods=list(dict.fromkeys(whole.methods)), advice=lines["next"])


def _bayesian(results: Results) -> list[Chapter]:
    posterior, test = results["posterior"], predictive.plausibility(results)
    sampling = mcmc.sampling_section(posterior)
    sampling = replace(sampling, blocks=[*sampling.blocks, *mcmc.consensus(results, "posterior-tree")])
    return [Chapter(methods=mcmc.methods(posterior)), test, Chapter(sections=[sampling])]


def _alternative(results: Results, sentence: str) -> Chapter:
    other, names = results["alternative"], results["alignment"]["names"]
    best, mixed = other["fit"], _stage(results, "ghost")
    blocks: list[Block] = [
        Text(sentence),
        _candidates(results),
        Text(f"{best['model']} has {models.in_words(best)}."),
        *models.estimates(best, "alternative-estimates"),
    ]
    titles = f"Under {results['fit']['model']}", f"Under {best['model']}"
    blocks += filter(
        None, [trees.rival_figure("alternative-tree", (results["fit"]["tree"], best["tree"]), titles, names)]
    )
    blocks += mixture.classes(best if "classes" in best else mixture.best_of(mixed), names)
    sections = [Section("alternative", "Richer models", [*blocks, *mixture.restarts(list(mixed["fits"].values()))])]
    free = count(len(results["free_rates"]["models"]["model"]), "FreeRate model")
    methods = [
        f"As {results['fit']['model']} was rejected, {free} (Soubrier et al. 2012) and "
        f"{count(len(mixed['fits']), 'GHOST mixture')} (Crotty et al. 2020) were fitted on its tree, the tree was "
        "searched for again under the best of them by BIC, and wherever that moved it the choice was made again. "
        f"That gave {best['model']}."
    ]
    finding = Finding(_RICHER, best["model"], sentence, "alternative")
    if other["adequacy"]:
        tested = {**other["adequacy"], "alignment": results["alignment"]}
        sections.append(adequacy.section(tested, "alternative-adequacy", "Richer model's adequacy"))
        methods += adequacy.methods(tested)
        outcome = adequacy.finding(tested)
        answer = {"good": "Yes: {} is not rejected", "bad": "{} is rejected too"}.get(outcome.tone, "{}")
        finding = replace(finding, answer=answer.format(best["model"]), tone=outcome.tone)
    return Chapter([finding], sections, methods)


def _candidates(results: Results) -> Table:
    """The winner and its challengers."""
    free, first = results["free_rates"]["models"], results["fit"]
    fits = [first, *results["ghost"]["fits"].values()]
    rows = [(each["model"], each["lnl"], each["k"], each["scores"]["BIC"], each["scores"]["AIC"]) for each in fits]
    rows += zip(free["model"], free["lnl"], free["k"], free["scores"]["BIC"], free["scores"]["AIC"], strict=True)
    model, lnl, k, bic, aic = zip(*sorted({row[0]: row for row in rows}.values(), key=lambda row: row[3]), strict=True)
    columns = [
        Column("Model", model),
        Column("lnL", lnl, ",.2f"),
        Column("k", k, ",d"),
        Column("\N{GREEK CAPITAL LETTER DELTA}BIC", [score - min(bic) for score in bic], ",.2f"),
        Column("\N{GREEK CAPITAL LETTER DELTA}AIC", [score - min(aic) for score in aic], ",.2f"),
    ]
    caption = (
        "FreeRate models (+R) and GHOST mixtures (+H, or *H with a rate matrix for each class), all on one tree. The "
        "selection's winner is shaded, and scored on its own best tree."
    )
    return Table(columns, caption, frozenset({model.index(first["model"])}))
