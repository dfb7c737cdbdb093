"""How runs scale. Prints Markdown tables.

    python benchmarks/scale.py [RUN ...] [--parts ranks,lending,dispatch,crowd,replay] [--traces FOLDER]

ranks     two ranks beside one core, with the checkpoint's share of the run and the estimate of memory
lending   a run of one task at a time, which can use a second rank only through its core
dispatch  the tasks a second that the master hands out and journals
crowd     32 ranks on this machine's cores give the digits of one
replay    simulated: recorded task times on 16 to 1,024 ranks. --traces keeps the recordings for another time
"""

import argparse
import json
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import replay
from harness import DATA, MPIFIT, ROOT, alignment, header, measure, mpifit, row, warm_up

from mpifit.runtime.status import read_status

HERE = Path(__file__).parent
EXAMPLE = ROOT / "examples" / "primates.fasta"
MPIEXEC = [Path(sys.executable).with_name("mpiexec"), "-launcher", "fork", "-hosts", "127.0.0.1", "-iface", "lo", "-n"]
TREES = DATA / "trees"
RANKS = 16, 64, 256, 1024
# Each with its alignment, its options, and the keys of the tasks that come in any number.
RUNS = {
    "ghost": ("turtle-20k", ["-m", "GTR+FO*H4", "--tree", TREES / "turtle-20k.nwk", "--restarts", 100], "restart"),
    "adequacy": ("ds7-59", ["-m", "GTR+FO+G4", "--replicates", 200], "goldman-cox/|composition/"),
    "predictive": ("primates-12", ["-m", "GTR+G4", "--replicates", 40], "data/|inference/"),
    "search": ("ds7-59", ["-m", "GTR+FO+G4", "--bootstrap", 100], "bootstrap"),
    "select": ("rrna-218", ["--tree", TREES / "rrna-218.nwk"], None),
}
WARMING = {
    "ghost": ["--classes", 2, "--restarts", 1],
    "adequacy": ["-m", "GTR+G", "--replicates", 10],
    "predictive": ["-m", "GTR+G", "--replicates", 2, "--max-iterations", 100, "--samples", 50],
    "search": ["-m", "GTR+G", "--bootstrap", 1],
    "select": ["--models", "HKY"],
}
MEASURED = "ghost", "adequacy", "predictive"
MORE = 100


def words(name):
    return [name, alignment(RUNS[name][0]), *RUNS[name][1]]


def digits(summary):
    return {**summary, "tasks": None}


def record(name, traces):
    """A run on one core. Recording costs it a few microseconds a task."""
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, HERE / "recording.py", traces / f"{name}.json", *words(name)]
        measured = measure([*line, "-o", folder, "--threads", 1])
        return measured, json.loads(Path(folder, "summary.json").read_text())


def cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def two_ranks(names, traces):
    """Busy is the cores in use on average. The ratio is lower if they slow each other, or if the machine drifts."""
    header("Run", "One core s", "Two ranks s", "Ratio", "Busy", "Checkpoint", "MB a rank", "Estimated MB")
    for name in (name for name in names if name in MEASURED):
        (one, expected), before = record(name, traces), cpu_seconds()
        (two, summary), cpu = mpifit(*words(name), ranks=2), cpu_seconds() - before
        assert digits(summary) == digits(expected), f"{name}: two ranks changed the digits"
        trace = json.loads((traces / f"{name}.json").read_text())
        script = subprocess.check_output([*MPIFIT, "slurm", "-n2", "--", *map(str, words(name))], text=True)
        figures = one.seconds, two.seconds, one.seconds / two.seconds, cpu / two.seconds
        row(
            f"{name}, {RUNS[name][0]}",
            *(f"{figure:.2f}" for figure in figures),
            f"{trace['checkpoint'] / trace['total']:.2%}",
            f"{two.megabytes:.0f}",
            re.search(r"--mem-per-cpu=(\d+)M", script)[1],
        )


def lending():
    header("Run", "One core s", "Two ranks s", "Ratio")
    tree = "(t0:0.1,t1:0.1," + "".join(f"(t{i}:0.1," for i in range(2, 47)) + "t47:0.1" + "):0.05" * 45 + ");"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "given.nwk").write_text(tree)
        given = "--tree", folder / "given.nwk"
        measure([*MPIFIT, "simulate", "-m", "JC+G4{0.8}", *given, "--sites", 100_000, "-o", folder])
        arguments = "fit", next(folder.glob("*.fasta")), "-m", "GTR+FO+G4", *given
        (one, expected), (two, summary) = (mpifit(*arguments, ranks=ranks) for ranks in (1, 2))
    assert digits(summary) == digits(expected), "a borrowed core changed the digits"
    row("fit, 48 x 100,000", f"{one.seconds:.2f}", f"{two.seconds:.2f}", f"{one.seconds / two.seconds:.2f}")


def dispatch():
    header("Messages", "Ranks", "Tasks", "Tasks a second", "Master's CPU a task, us", "Master's MB")
    for mode, ranks, count in ("single", 9, 20_000), ("batched", 2, 100_000), ("batched", 2, 400_000):
        with tempfile.TemporaryDirectory() as folder:
            measure([*MPIEXEC, ranks, sys.executable, HERE / "dispatch.py", folder, count, mode], cores=ranks)
            found = json.loads(Path(folder, "found.json").read_text())
        figures = count, count / found["seconds"], 1e6 * found["cpu"] / count, found["megabytes"]
        row(mode, ranks, *(f"{figure:,.0f}" for figure in figures))


def crowd():
    header("Run", "Ranks", "Tasks", "s", "Digits")
    for name, *options in ("select",), ("adequacy", "-m", "GTR+G", "--replicates", 200):
        expected = mpifit(name, EXAMPLE, *options)[1]
        with tempfile.TemporaryDirectory() as folder:
            measured = measure([*MPIEXEC, 32, *MPIFIT, name, EXAMPLE, *options, "-o", folder], cores=32)
            summary, status = json.loads(Path(folder, "summary.json").read_text()), read_status(Path(folder))
        assert summary == expected, f"{name}: 32 ranks changed the digits"
        row(name, status.ranks, status.tasks, f"{measured.seconds:.0f}", "the same")


def simulate(names, traces):
    header("Simulated", "One core s", *map(str, RANKS), "Least s", "Serial stages, s")
    for name in names:
        if not (traces / f"{name}.json").exists():
            record(name, traces)
        trace, (data, _, pattern) = json.loads((traces / f"{name}.json").read_text()), RUNS[name]
        chain = replay.longest_chain(trace["job"]) + replay.Counter({"start-up": trace["starting"]})
        chain["writing"] = trace["writing"]
        stages = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in chain.most_common(4))
        jobs = {f"{name}, {data}": trace["job"]}
        if pattern:
            jobs[f"the same x {MORE}"] = replay.repeated(trace["job"], pattern, MORE)
        for label, job in jobs.items():
            shares = (f"{replay.efficiency({**trace, 'job': job}, ranks):.0%}" for ranks in RANKS)
            row(label, f"{replay.work(job):,.0f}", *shares, f"{chain.total():.1f}", stages)
            stages = ""


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(RUNS), metavar="RUN")
    parser.add_argument("--parts", default="ranks,lending,dispatch,crowd,replay")
    parser.add_argument("--traces", type=Path)
    arguments = parser.parse_args()
    for name in arguments.names:
        warm_up(name, EXAMPLE, *WARMING[name])
    with tempfile.TemporaryDirectory() as temporary:
        traces = arguments.traces or Path(temporary)
        traces.mkdir(exist_ok=True)
        parts = {"ranks": lambda: two_ranks(arguments.names, traces), "lending": lending, "dispatch": dispatch}
        parts |= {"crowd": crowd, "replay": lambda: simulate(arguments.names, traces)}
        for part in arguments.parts.split(","):
            parts[part]()


if __name__ == "__main__":
    main()
