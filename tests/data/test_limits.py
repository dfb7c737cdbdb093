import gzip
import resource
import tracemalloc

import pytest
from data.saved import alignment_of, fasta, nexus, trees_of

from mpifit.data import limits
from mpifit.data.limits import require_memory
from mpifit.data.read import read_alignment
from mpifit.errors import InputError


@pytest.fixture(autouse=True)
def outside_slurm(monkeypatch):
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1000000000 10\na ACGT\n", "1,000,000,000 taxa are more than the limit of 1,000,000"),
        ("3 99999999999\na ACGT\n", "99,999,999,999 sites"),
        ("1000000 1000000\na ACGT\n", "1,000,000,000,000 cells"),
        ("1000000 1000\na ACGT\n", "the file ends after 1"),
        (nexus().replace("ntax=4", "ntax=1000000000"), "1,000,000,000 taxa"),
        (nexus().replace("nchar=16", "nchar=1000000000"), "4 taxa of 1,000,000,000 sites"),
        (fasta().replace("Pan", "n" * 10_001), "10,001 characters"),
    ],
    ids=range(7),
)
def test_large_claims_allocate_nothing(text, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            alignment_of(text)
        assert tracemalloc.get_traced_memory()[1] < 500_000
    finally:
        tracemalloc.stop()


def test_too_many_taxa(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TAXA", 3)
    with pytest.raises(InputError, match="4 taxa are more than the limit of 3"):
        alignment_of(fasta())
    with pytest.raises(InputError, match="limit of 3 taxa"):
        trees_of("(a,b,c,d);", "abc")


def test_size_on_disk_and_unpacked(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MAX_FILE", 10**6)
    text = b">a\n" + b"A" * 2_000_000
    for contents in (text, gzip.compress(text)):
        (tmp_path / "big").write_bytes(contents)
        with pytest.raises(InputError, match=r"2\.0 MB or more of text are beyond the limit of 1\.0 MB"):
            read_alignment(tmp_path / "big")


def test_unpacking_stops_when_memory_would_run_out(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "50")
    with pytest.raises(InputError, match=r"reading the first 16\.8 MB of input"):
        alignment_of(gzip.compress(b"A" * 10**6) * 1000)


def test_more_than_any_machine_has():
    require_memory(10**6, "a small job")
    with pytest.raises(InputError, match=r"Not enough memory for the buffers: it needs about 5,000\.0 TB"):
        require_memory(5 * 10**15, "the buffers")


@pytest.mark.parametrize(
    "variables", [{"SLURM_MEM_PER_NODE": "100"}, {"SLURM_MEM_PER_CPU": "25", "SLURM_CPUS_ON_NODE": "4"}]
)
def test_slurm(variables, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    require_memory(100 * 2**20, "it")
    with pytest.raises(InputError, match=r"this Slurm job has 104\.9 MB"):
        require_memory(100 * 2**20 + 1, "it")


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": "5000000\n", "job/step/memory.max": "max\n"}),
        ("0::/", {"memory.max": "5000000\n"}),
        ("5:cpu:/other\n4:memory:/job", {"memory/job/memory.limit_in_bytes": "5000000\n"}),
    ],
)
def test_control_groups(membership, files, monkeypatch, tmp_path):
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    require_memory(5_000_000, "it")
    with pytest.raises(InputError, match=r"limited to 5\.0 MB"):
        require_memory(6_000_000, "it")


def test_ulimit_counts_what_is_in_use(monkeypatch, tmp_path):
    (tmp_path / "statm").write_text("1000 0 0 0 0 0 0\n")
    limit = 1000 * resource.getpagesize() + 7_000_000
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limit, limit))
    with pytest.raises(InputError, match=r"ulimit -v leaves 7\.0 MB"):
        require_memory(8_000_000, "it")
