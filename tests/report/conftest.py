"""One small run of each command, on taxa whose names would break a careless page."""

from pathlib import Path

import numpy as np
import pytest
import samples
from browser import CHROMIUM, chromium

import mpifit
from mpifit.data.newick import write_newick
from mpifit.runtime.store import read_results

RELEASED = Path(__file__).resolve().parents[1] / "formats" / "version-1"
NAMES = [
    "<script>alert(1)</script>",
    "</text></svg><img/src=x/onerror=alert(2)>",
    "$x_1^2$&amp;{{7*7}}",
    "O'Brien\"s(1):]]>-->",
    "\u9577\u3044\u540d\u524d_\u00e5",
    "W" * 150 + "_voucher_17",
]


@pytest.fixture(scope="session")
def names():
    return NAMES


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """Output folders by name. The run's only model is JC, which is rejected, so it goes through every stage."""
    folder, rng = tmp_path_factory.mktemp("report"), np.random.default_rng(4)
    tree = samples.random_tree(rng, len(NAMES), 0.1)
    sequences = dict(zip(NAMES, samples.spell(samples.evolve(rng, tree, 240, speeds=(0.1, 3))).values(), strict=True))
    alignment = folder / "<b>it's a file.fasta"
    alignment.write_text("".join(f">{name}\n{row}\n" for name, row in sequences.items()))
    trees = [write_newick(tree, names) for names in (NAMES, [*NAMES[1:], NAMES[0]])]
    (loci := folder / "genes").mkdir()
    for i in range(10):
        (loci / f"<i>{i}.fa").write_text("".join(f">{n}\n{row[12 * i :][:120]}\n" for n, row in sequences.items()))
    (loci / "broken.fa").write_text(">a\nACGT\n>b\nAC\n")
    protein = {name: "".join(rng.choice(list("ARNDCQEGHILKMFPSTWYV"), 8)) + "MKVLEFW" * 4 for name in NAMES}
    jc = {"models": "JC", "rates": "E", "freqs": "FQ"}
    parts = {"partitions": {"<u>first": "1-80", "second": "81-160", "third": "161-240"}}
    calls = {
        "run": (mpifit.run, [alignment], {**jc, "bootstrap": 10, "replicates": 20, "thorough": True}),
        "adequacy": (mpifit.adequacy, [alignment, "HKY"], {"tree": trees[0], "replicates": 20, "calibrate": True}),
        "compare": (mpifit.compare, [alignment, ["JC", "HKY"]], {"trees": trees, "replicates": 20}),
        "mcmc": (mpifit.mcmc, [alignment, "HKY"], {"runs": 2, "chains": 1, "samples": 20, "max_iterations": 200}),
        "predictive": (mpifit.predictive, [alignment, "JC"], {"replicates": 4, "samples": 20, "max_iterations": 100}),
        "simulate": (mpifit.simulate, [], {"model": "JC", "tree": trees[0], "sites": 10}),
        "loci": (mpifit.adequacy, [loci, "JC"], {"tests": "composition", "replicates": 20}),
        "scheme": (
            mpifit.run,
            [alignment],
            {**parts, "models": "JC,HKY", "rates": "E,G", "merge": True, "bootstrap": 2, "replicates": 2},
        ),
        "unlinked": (mpifit.search, [alignment, "JC"], {**parts, "branches": "unlinked", "bootstrap": 2}),
        "shares": (mpifit.ghost, [alignment, "JC+H2"], {**parts, "restarts": 2, "tree": trees[0]}),
        "protein": (mpifit.select, [protein], {"models": "LG,WAG", "rates": "G", "tree": trees[0]}),
    }
    for name, (command, arguments, options) in calls.items():
        command(*arguments, **options, output=folder / name, quiet=True, threads=1)
    released = {f"released-{name}": RELEASED / name for name in ("fit", "search", "select", "ghost")}
    return {**{name: folder / name for name in calls}, **released}


@pytest.fixture(scope="session")
def results(runs):
    return {name: read_results(folder / "results.h5") for name, folder in runs.items()}


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    if not CHROMIUM:
        pytest.skip("needs chromium on the PATH (apt install chromium)")
    with chromium(tmp_path_factory.mktemp("profile")) as running:
        yield running
