"""The ranking by absolute fit, as text."""

import math
from typing import Any

from mpifit.data.tsv import format_tsv
from mpifit.report import main_fit
from mpifit.report.layout import count, paragraph, table

FILE_NAMES = ("ranking.tsv", "tree.nwk")
_SHOWN = 20
_COLUMNS = ("model", "tree_index", "A", "B", "T", "GGg", "GGp", "GG", "B_error", "lnl", "replicates", "MS")


def rows(results: dict[str, Any]) -> list[dict[str, Any]]:
    ranking = results["ranking"]
    columns = {key: ranking[key] if key == "model" else ranking[key].tolist() for key in _COLUMNS if key in ranking}
    return [
        {
            key: None if isinstance(value, float) and math.isnan(value) else value
            for key, value in zip(columns, row, strict=True)
        }
        for row in zip(*columns.values(), strict=True)
    ]


def verdict(results: dict[str, Any]) -> str:
    best, *others = rows(results)
    if not others:
        return "Only one candidate has replicates, so there is nothing to rank it against."
    text = f"Tree {best['tree_index']} under {best['model']} fits best."
    rival = next((row for row in others if row["model"] == best["model"]), None)
    errors = (math.inf if row["B_error"] is None else row["B_error"] for row in (best, rival or best))
    if rival and rival["B"] - best["B"] <= 2 * math.hypot(*errors):
        text += f" Its lead over tree {rival['tree_index']} is within the noise of the replicates, so ask for more."
    if "MS" in best:
        text += f" If it were the truth, it would come first in {best['MS']:.0%} of alignments."
    return f"{text} T only ranks: it has no p-value, and the best candidate may still fit badly."


def ranking_table(results: dict[str, Any]) -> str:
    ranked = rows(results)
    formats = {"T": ".6g", "A": ".6g", "B": ".5g", "B_error": ".2g", "lnl": ".3f", "MS": ".1%"}
    shown = {key: spec for key, spec in formats.items() if ranked[0].get(key) is not None}
    lines = [["model", "tree", *({"B_error": "s.e. of B", "lnl": "lnL"}.get(key, key) for key in shown)]]
    for row in ranked[:_SHOWN]:
        cells = ("" if row[key] is None else format(row[key], spec) for key, spec in shown.items())
        lines.append([row["model"], str(row["tree_index"]), *cells])
    return table(lines) + (f"\n  and {len(ranked) - _SHOWN} more in ranking.tsv" if len(ranked) > _SHOWN else "")


def text(results: dict[str, Any]) -> list[str]:
    heading = (
        f"Absolute fit over {count(results['gaps']['sites'], 'site')} and {count(results['splits'], 'split')}, "
        f"lowest T first. A is the mean {'GG' if results['with_ggp'] else 'GGg'} of a model."
    )
    return [f"{heading}\n{ranking_table(results)}", paragraph(verdict(results))]


def best_tree(results: dict[str, Any]) -> str:
    fit = main_fit(results)
    return str(fit["tree"] if fit else results["trees"][results["ranking"]["tree_index"][0] - 1])


def files(results: dict[str, Any]) -> dict[str, str]:
    ranked = rows(results)
    return {
        "ranking.tsv": format_tsv(list(ranked[0]), [list(row.values()) for row in ranked]),
        "tree.nwk": best_tree(results) + "\n",
    }


def summary(results: dict[str, Any]) -> dict[str, Any]:
    settings = {key: results[key] for key in ("gaps", "p_factor", "with_ggp", "splits")}
    return {"ranking": rows(results), **settings, "verdict": verdict(results)}
