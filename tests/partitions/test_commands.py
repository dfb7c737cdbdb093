"""The commands with partitions, beside the slow reference and IQ-TREE."""

import math
import re
from itertools import product

import numpy as np
import peers
import pytest
import reference
import samples
from command import mpifit as command
from protein import made_up

import mpifit
from mpifit.errors import InputError

FLAGS = {"linked": "-q", "scaled": "-p", "unlinked": "-Q"}
GRID = {"models": "JC,HKY,010023,GTR", "rates": "E,G", "quiet": True, "threads": 1}


def slow_lnl(fit, sequences):
    total = 0.0
    for each in fit["partitions"]:
        ranges = re.findall(r"(\d+)-(\d+)(?:\\(\d))?", each["ranges"])
        own = {
            name: "".join(row[int(a) - 1 : int(b) : int(c or 1)] for a, b, c in ranges)
            for name, row in sequences.items()
        }
        total += reference.lnl_of_fit(each["fit"], own)
    return total


@pytest.mark.parametrize("branches", FLAGS)
def test_iqtree_reads_our_file_counts_the_same_k_and_gets_no_higher(genes, tmp_path, branches):
    sample = genes.sample
    names = dict(zip(("1", "it's b", "COX-1", "cox_1"), genes.ranges.values(), strict=True))
    fit = mpifit.fit(
        sample.alignment, "010023+FO+G4", sample.tree, partitions=names, branches=branches, output=tmp_path
    ).fit
    assert [each.name for each in fit.partitions] == list(names)
    assert fit.lnl == pytest.approx(slow_lnl(fit, sample.sequences), abs=1e-4)
    assert pytest.approx(fit.k * math.log(1200) - 2 * fit.lnl) == fit.scores.BIC
    lnl, k = peers.iqtree(f"iqtree2 -s {sample.alignment} {FLAGS[branches]} partitions.nex", sample.tree, tmp_path)
    assert fit.k == k
    assert lnl - 0.01 < fit.lnl < lnl + 1


@pytest.mark.parametrize(("branches", "k"), [("linked", 3), ("scaled", 5)])
def test_fixed_branches_leave_only_the_speeds(genes, branches, k):
    sample = genes.sample
    fit = mpifit.fit(
        sample.alignment, "K80", sample.tree, partitions="codon", branches=branches, fixed_branches=True
    ).fit
    assert (fit.k, fit.converged) == (k, True)
    assert reference.read_newick(fit.tree, sample.sequences).lengths == pytest.approx(genes.tree.lengths, rel=1e-6)
    assert np.mean([each.speed for each in fit.partitions]) == pytest.approx(1)
    assert fit.lnl == pytest.approx(slow_lnl(fit, sample.sequences), abs=1e-4)


def test_select_finds_the_best_of_all_schemes(genes):
    """Unlinked partitions are independent, so each can be ranked by an unpartitioned run."""
    sample = genes.sample
    found = mpifit.select(sample.alignment, tree=sample.tree, partitions=genes.ranges, branches="unlinked", **GRID)
    for each, sites in zip(found.fit.partitions, genes.sites.values(), strict=True):
        alone = mpifit.select(samples.spell(genes.codes[:, sites]), tree=sample.tree, **GRID).models
        best = min(alone, key=lambda row: row.k * math.log(1200) - 2 * row.lnl)
        assert (each.fit.model, each.fit.lnl) == (best.model, pytest.approx(best.lnl, abs=0.01))


@pytest.mark.parametrize("branches", FLAGS)
def test_merging_joins_the_genes_that_evolved_alike(genes, tmp_path, branches):
    options = {"partitions": genes.ranges, "branches": branches, "tree": genes.sample.tree, **GRID}
    apart, merged = (mpifit.select(genes.sample.alignment, merge=merge, **options) for merge in (False, True))
    assert [each.members for each in merged.fit.partitions] == [["a", "c"], ["b"], ["d"]]
    assert merged.fit.partitions[0].ranges == "1-300 601-900"
    assert pytest.approx(merged.merging.gain, abs=0.5) == apart.fit.scores.BIC - merged.fit.scores.BIC
    assert merged.fit.lnl == pytest.approx(slow_lnl(merged.fit, genes.sample.sequences), abs=1e-4)


def test_many_partitions_merge_by_their_kind(genes):
    ranges = {
        f"{gene}{i}": f"{start + 1}-{start + 75}"
        for (g, gene), i in product(enumerate("abcd"), range(4))
        for start in [300 * g + 75 * i]
    }
    found = mpifit.select(genes.sample.alignment, tree=genes.sample.tree, partitions=ranges, merge=True, **GRID)
    assert [{name[0] for name in each.members} for each in found.fit.partitions] == [{"a", "c"}, {"b"}, {"d"}]


def test_the_output_of_select_feeds_the_next_command_and_ranks_change_no_digit(genes, tmp_path):
    sample = genes.sample
    (tmp_path / "genes").write_text("".join(f"DNA, {name} = {own}\n" for name, own in list(genes.ranges.items())[:3]))
    words = (
        "select",
        sample.alignment,
        "--partitions",
        "genes",
        "--merge",
        "--models",
        "JC,HKY,010023",
        "--rates",
        "E,G",
    )
    one, two = (command(*words, "-o", ranks, ranks=ranks, cwd=tmp_path) for ranks in (1, 2))
    chosen = one.summary["fit"]
    assert chosen == two.summary["fit"]
    assert "no partition has 300 of the sites (901-1200)" in one.stderr
    assert (one.folder / "merged.tsv").read_text().split()[2:] == ["a", "a_c", "c", "a_c", "b", "b", "rest", "rest"]
    assert "Merging left 3" in str(mpifit.load(one.folder))
    assert (one.folder / "partitions.raxml").read_text().startswith("DNA000000+FE, a_c = 1-300, 601-900\n")
    for name in ("partitions.nex", "partitions.raxml"):
        again = mpifit.search(sample.alignment, partitions=one.folder / name, bootstrap=2)
        assert (again.fit.model, again.fit.k, again.bootstrap.replicates) == (chosen["model"], chosen["k"], 2)
        assert again.fit.lnl == pytest.approx(chosen["lnl"], abs=0.01)
    assert peers.iqtree(f"iqtree2 -s {sample.alignment} -p partitions.nex", "tree.nwk", one.folder)[1] == chosen["k"]


def test_ghost_shows_the_partitioned_model_and_the_shares(genes, tmp_path):
    sample = genes.sample
    options = {"classes": 2, "linkage": "unlinked", "restarts": 2, "tree": sample.tree, "output": tmp_path}
    found = mpifit.ghost(sample.alignment, "HKY+FO", partitions=genes.ranges, **options)
    assert (
        found.baselines[-1].lnl
        == mpifit.fit(sample.alignment, "HKY+FO+G4", sample.tree, partitions=genes.ranges).fit.lnl
    )
    shares = np.loadtxt(tmp_path / "shares.tsv", skiprows=1, usecols=(1, 2))
    by_site = np.loadtxt(tmp_path / "classes.siteprob", skiprows=1, usecols=(1, 2))
    assert shares == pytest.approx(by_site.reshape(4, 300, 2).mean(axis=1), abs=1e-5)
    assert shares[1, 1] > shares[0, 1] + 0.2
    assert "4 x HKY+FO+G4 (scaled)" in str(found)


def test_proteins(tmp_path):
    rng = np.random.default_rng(4)
    tree = samples.random_tree(rng, 5, 0.25)
    codes = np.hstack([made_up.evolve(rng, tree, 150, "WAG", (0.5,)), made_up.evolve(rng, tree, 150, "mtREV", (2,))])
    sample = samples.write_sample(tmp_path, made_up.spell(codes), tree)
    options = {"models": "WAG,mtREV,LG", "rates": "E", "freqs": "FU", "tree": sample.tree, "output": tmp_path / "out"}
    fit = mpifit.select(sample.alignment, partitions={"a": "1-150", "b": "151-300"}, **options).fit
    assert fit.model == "WAG, mtREV (scaled)"
    lnl, k = peers.iqtree(f"iqtree2 -s {sample.alignment} -p out/partitions.nex", sample.tree, tmp_path)
    assert (fit.lnl, fit.k) == (pytest.approx(lnl, abs=0.05), k)


def test_a_checkpoint_knows_its_partitions(genes, tmp_path):
    def fit(**options):
        return mpifit.fit(genes.sample.alignment, "JC", genes.sample.tree, output=tmp_path, **options)

    assert fit(partitions="codon").tasks.computed
    assert not fit(partitions="codon", branches="scaled").tasks.computed
    for options in ({"partitions": genes.ranges}, {"partitions": "codon", "branches": "linked"}, {}):
        with pytest.raises(InputError, match=r"--partitions|--branches"):
            fit(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give a model with -m"),
        ({"partitions": "codon"}, "'codon1' has no model"),
        ({"model": "JC", "branches": "linked"}, "Add --partitions"),
        ({"model": "JC+H2", "partitions": "codon"}, "'codon1' cannot have a GHOST model"),
        ({"model": "LG", "partitions": "codon"}, "LG is a protein model"),
        ({"model": "JC", "partitions": "codon", "branches": "unlinked", "fixed_branches": True}, "leave --fixed"),
        ({"model": "JC", "partitions": {"full": "1-3", "gaps": "4"}}, "'gaps' is empty"),
        ({"model": "JC", "partitions": ["1-4"]}, "Partitions are a path"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        mpifit.fit({"a": "ACG-", "b": "ACT-", "c": "AGT-"}, tree="(a:1,b:1,c:1);", **options)
