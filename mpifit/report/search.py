"""A tree search, as text and trees."""

from typing import Any

import numpy as np

from mpifit.report.fit import FILE_NAMES as FIT_FILES
from mpifit.report.fit import describe, fit_files, fit_summary
from mpifit.report.layout import count

FILE_NAMES = (*FIT_FILES, "consensus.nwk", "bootstrap.nwk")


def text(results: dict[str, Any]) -> list[str]:
    fit, bootstrap = results["fit"], results["bootstrap"]
    parts = [f"{fit['model']} on the best tree, which is in tree.nwk\n{describe(fit)}"]
    if bootstrap:
        support = bootstrap["support"]
        parts.append(
            f"Bootstrap, {count(bootstrap['replicates'], 'replicate')}\n"
            f"  Of {count(len(support), 'inner branch')}, {np.count_nonzero(support >= 0.95)} reach 95% support "
            f"and {np.count_nonzero(support >= 0.7)} reach 70%.\n"
            "  Support is in tree.nwk, the majority-rule tree in consensus.nwk, and the replicates in bootstrap.nwk."
        )
    return parts


def files(results: dict[str, Any]) -> dict[str, str]:
    if not (bootstrap := results["bootstrap"]):
        return fit_files(results["fit"])
    return {
        **fit_files(results["fit"]),
        "tree.nwk": bootstrap["tree"] + "\n",
        "consensus.nwk": bootstrap["consensus"] + "\n",
        "bootstrap.nwk": "\n".join(bootstrap["trees"]) + "\n",
    }


def summary(results: dict[str, Any]) -> dict[str, Any]:
    bootstrap, names = results["bootstrap"], results["alignment"]["names"]
    if bootstrap:
        splits = zip(bootstrap["splits"], bootstrap["support"].tolist(), strict=True)
        bootstrap = {
            **{key: bootstrap[key] for key in ("replicates", "tree", "consensus")},
            "splits": [
                {"taxa": [names[tip] for tip in np.flatnonzero(side)], "support": share} for side, share in splits
            ],
        }
    return {"fit": fit_summary(results["fit"]), "bootstrap": bootstrap}
