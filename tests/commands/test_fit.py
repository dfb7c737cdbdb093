"""`mpifit fit`, from the command line to the files."""

import numpy as np
import peers
import pytest
import reference
import samples
from command import mpifit

from mpifit.report import render_text
from mpifit.runtime.store import read_results

FREE_PARAMETERS = {"GTR+FO+I+G4": 10, "010231+F+R3": 10}


@pytest.fixture(scope="module", params=FREE_PARAMETERS)
def done(request, primates, tmp_path_factory):
    return mpifit("fit", *primates.arguments, "-m", request.param, cwd=tmp_path_factory.mktemp("fit"))


def test_the_summary_holds_what_gives_its_lnl(done, primates):
    summary, fit = done.summary, done.summary["fit"]
    columns = np.unique(reference.encode(primates.sequences), axis=1).shape[1]
    assert summary["alignment"] == {"taxa": 12, "sites": 898, "patterns": columns}
    assert (summary["command"], summary["seed"], summary["tasks"]["resumed"]) == ("fit", 1, 0)
    assert fit["converged"] and fit["k"] == 21 + FREE_PARAMETERS[fit["model"]]
    assert fit["lnl"] == pytest.approx(reference.lnl_of_fit(fit, primates.sequences), abs=1e-6)
    assert fit["scores"]["BIC"] == pytest.approx(fit["k"] * np.log(898) - 2 * fit["lnl"], abs=1e-9)
    assert np.dot(fit["class_rates"], fit["class_weights"]) == pytest.approx(1)


def test_the_topology_is_the_one_given(done, primates):
    given, written = (
        reference.read_newick(path.read_text(), primates.sequences)
        for path in (primates.tree, done.folder / "tree.nwk")
    )
    assert done.folder.name == "sample.fit"
    assert written.same_topology(given)
    assert written.lengths.sum() == pytest.approx(done.summary["fit"]["tree_length"])


def test_the_text_can_be_made_again_from_the_results_file(done):
    assert done.stdout.startswith(render_text(read_results(done.folder / "results.h5")))
    assert f"{done.summary['fit']['lnl']:.4f}" in done.stdout


def test_iqtree_returns_our_lnl(done, primates, tmp_path):
    fit = done.summary["fit"]
    theirs = peers.iqtree_lnl(primates.alignment, done.folder / "tree.nwk", fit["fixed_model"], tmp_path)
    assert theirs == pytest.approx(fit["lnl"], abs=0.001)


def test_the_fixed_model_and_branches_return_our_lnl(done, primates, tmp_path):
    fit, tree = done.summary["fit"], done.folder / "tree.nwk"
    again = mpifit(
        "fit", primates.alignment, "--tree", tree, "-m", fit["fixed_model"], "--fixed-branches", cwd=tmp_path
    ).summary["fit"]
    assert (again["k"], again["converged"], again["tree"]) == (0, True, fit["tree"])
    assert again["lnl"] == pytest.approx(fit["lnl"], abs=1e-6)


def test_fixed_classes_beside_invariable_sites_are_not_offered_to_iqtree(simulated, tmp_path):
    done = mpifit("fit", *simulated.arguments, "-m", "HKY+I+R2", cwd=tmp_path)
    fit = done.summary["fit"]
    assert fit["lnl"] == pytest.approx(reference.lnl_of_fit(fit, simulated.sequences), abs=1e-6)
    assert "With every value fixed, for mpifit only" in done.stdout


def test_gamma_on_a_saturated_tree_is_tried_from_small_alphas(tmp_path):
    rng = np.random.default_rng(0)
    tree = samples.random_tree(rng, 25, 0.5)
    sample = samples.write_sample(tmp_path, samples.spell(samples.evolve(rng, tree, 1000, speeds=(0, 1, 2))), tree)
    fit, held = (
        mpifit("fit", *sample.arguments, "-m", model, "-o", tmp_path / model).summary["fit"]
        for model in ("GTR+G4", "GTR+G4{0.02}")
    )
    assert fit["lnl"] == pytest.approx(reference.lnl_of_fit(fit, sample.sequences), abs=1e-4)
    assert fit["lnl"] > held["lnl"] - 0.01


def test_2000_taxa(tmp_path):
    rng = np.random.default_rng(1)
    tree = samples.random_tree(rng, 2000, 0.2)
    codes = samples.evolve(rng, tree, 60, speeds=reference.gamma_rates(1.0, 4))
    sample = samples.write_sample(tmp_path, samples.spell(codes), tree)
    done = mpifit("fit", *sample.arguments, "-m", "HKY+G4", "--fixed-branches", cwd=tmp_path)
    fit = done.summary["fit"]
    assert fit["converged"] and fit["k"] == 5
    assert fit["lnl"] == pytest.approx(reference.lnl_of_fit(fit, sample.sequences, tree), abs=1e-5)
    theirs = peers.iqtree_lnl(sample.alignment, done.folder / "tree.nwk", fit["fixed_model"], tmp_path)
    assert theirs == pytest.approx(fit["lnl"], abs=0.001)
