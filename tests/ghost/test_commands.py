"""`mpifit ghost`, and mixtures in the other commands, as users run them."""

import numpy as np
import pytest
import reference
import samples
from command import mpifit

from mpifit import report
from mpifit.data.tree import from_edges
from mpifit.runtime.store import read_results


def slow_lnl(fit, sequences):
    trees = [reference.read_newick(own["tree"], sequences) for own in fit["classes"]]
    values = {key: [own[key] for own in fit["classes"]] for key in ("rates", "frequencies", "weight")}
    return reference.site_lnl(
        trees[0],
        reference.encode(sequences),
        rates=values["rates"],
        frequencies=values["frequencies"],
        p_inv=fit["p_inv"] or 0.0,
        class_rates=np.ones(len(trees)),
        class_weights=values["weight"],
        lengths=[tree.lengths for tree in trees],
    ).sum()


def digits(done):
    return {**done.summary, "tasks": None}, (done.folder / "classes.siteprob").read_text()


@pytest.fixture(scope="module")
def arguments(simulated):
    return "ghost", *simulated.arguments, "-m", "HKY+FO", "--classes", "1-3", "--restarts", 4


@pytest.fixture(scope="module")
def compared(arguments, tmp_path_factory):
    return mpifit(*arguments, "--threads", 1, cwd=tmp_path_factory.mktemp("ghost"))


def test_every_fit_is_what_it_says(compared, simulated):
    for fit in compared.summary["fits"]:
        assert fit["lnl"] == pytest.approx(slow_lnl(fit, simulated.sequences), abs=1e-4)
        sizes, weights = ([own[key] for own in fit["classes"]] for key in ("tree_length", "weight"))
        assert sizes == sorted(sizes)
        assert sum(weights) == pytest.approx(1.0)
        assert reference.read_newick(fit["tree"], simulated.sequences).lengths.sum() == pytest.approx(
            np.dot(sizes, weights)
        )
        assert fit["converged"]
        assert fit["restarts"]["reached_best"] == sum(lnl > fit["lnl"] - 0.05 for lnl in fit["restarts"]["lnl"])


def test_larger_models_never_score_lower(compared):
    lnl = {
        fit["model"].removeprefix("HKY+FO"): fit["lnl"]
        for fit in compared.summary["fits"] + compared.summary["baselines"]
    }
    assert list(lnl) == ["+H1", "+H2", "*H2", "+H3", "*H3", "+G4", "+R2", "+R3"]
    for chain in (("+H1", "+H2", "+H3", "*H3"), ("+H2", "*H2", "*H3"), ("+R2", "+H2"), ("+R3", "+H3")):
        assert [lnl[name] for name in chain] == sorted(lnl[name] for name in chain)
    for criterion, best in compared.summary["best"].items():
        assert best == min(compared.summary["fits"], key=lambda fit: fit["scores"][criterion])


def test_the_files(compared):
    results = read_results(compared.folder / "results.h5")
    for name, content in report.render_files(results).items():
        assert content == (compared.folder / name).read_text()
    weights = [own["weight"] for own in compared.summary["best"]["BIC"]["classes"]]
    header, *rows = (line.split("\t") for line in (compared.folder / "classes.siteprob").read_text().splitlines())
    assert header == ["Site", *(f"p{i + 1}" for i in range(len(weights)))]
    table = np.array(rows, dtype=float)
    assert table[:, 0].tolist() == list(range(1, 501))
    # At an optimum each weight is the mean of its class's probabilities.
    assert table[:, 1:].mean(axis=0) == pytest.approx(weights, abs=1e-3)
    assert "sites for each parameter" in " ".join(compared.summary["fits"][-1]["warnings"])


def test_ranks_change_no_digit_and_more_restarts_add_to_those_done(compared, arguments, tmp_path):
    fewer = mpifit(*arguments[:-1], 2, ranks=3, cwd=tmp_path).summary
    more = mpifit(*arguments, ranks=2, cwd=tmp_path)
    assert digits(more) == digits(compared)
    assert more.summary["tasks"]["computed"] < compared.summary["tasks"]["computed"] / 2
    for before, after in zip(fewer["fits"], more.summary["fits"], strict=True):
        assert before["restarts"]["lnl"] == after["restarts"]["lnl"][:2]


def test_em_alone_ends_near_the_optimum(compared, simulated, tmp_path):
    options = "-m", "HKY+FO+H2", "--optimizer", "em", "--restarts", 1
    done = mpifit("ghost", *simulated.arguments, *options, cwd=tmp_path)
    [fit], hybrid = done.summary["fits"], compared.summary["fits"][1]["restarts"]["lnl"][0]
    assert fit["lnl"] == pytest.approx(slow_lnl(fit, simulated.sequences), abs=1e-4)
    assert hybrid - 1 < fit["lnl"] < hybrid
    assert "more --restarts" in done.stderr


def test_fit_takes_a_mixture(simulated, tmp_path):
    arguments = "fit", *simulated.arguments, "-m", "TN+F+I*H2"
    fit = mpifit(*arguments, cwd=tmp_path).summary["fit"]
    assert fit["lnl"] == pytest.approx(slow_lnl(fit, simulated.sequences), abs=1e-4)
    assert fit["k"] == 2 * 13 + 1 + 2 * 2 + 3 + 1
    refused = mpifit(*arguments, "--fixed-branches", cwd=tmp_path, check=False)
    assert (refused.status, "leave --fixed-branches out" in refused.stderr) == (2, True)


def test_the_search_is_not_misled_where_jc_is(tmp_path):
    """Kolaczkowski and Thornton's two classes on ((t0, t1), (t2, t3)), each with other long branches."""
    rng, edges = np.random.default_rng(0), [(0, 4), (1, 4), (2, 5), (3, 5), (4, 5)]
    trees = [from_edges(4, edges, [*tips, *tips, 0.05]) for tips in ((0.75, 0.05), (0.05, 0.75))]
    codes = np.hstack([samples.evolve(rng, tree, 20_000, rates=[1] * 6, frequencies=[0.25] * 4) for tree in trees])
    sample = samples.write_sample(tmp_path, samples.spell(codes), trees[0])

    def is_true(fit):
        return reference.read_newick(fit["tree"], sample.sequences).same_topology(trees[0])

    assert not is_true(mpifit("search", sample.alignment, "-m", "JC", cwd=tmp_path).summary["fit"])
    ghost = mpifit("ghost", sample.alignment, "-m", "JC", "--classes", 2, "--restarts", 4, cwd=tmp_path)
    assert is_true(ghost.summary["best"]["BIC"])
    assert "known to be identifiable" in ghost.stderr
    search = mpifit("search", sample.alignment, "-m", "JC+H2", "--bootstrap", 6, "--redo", cwd=tmp_path).summary
    assert is_true(search["fit"])
    assert search["bootstrap"]["splits"][0]["support"] == 1.0
    (tmp_path / "c.nwk").write_text("((t0,t2),t1,t3);")
    held = mpifit("search", sample.alignment, "-m", "JC+H2", "--constraint", "c.nwk", "--redo", cwd=tmp_path).summary
    assert not is_true(held["fit"])
