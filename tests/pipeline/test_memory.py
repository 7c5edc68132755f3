import pytest

from graphfill.errors import UsageError
from graphfill.pipeline import memory

MACHINE = {
    "proc/meminfo": "MemAvailable:  8000000 kB\nSwapFree:  1000 kB\n",
    "proc/self/status": "VmRSS:\t 24 kB\n",
}
SWAP = 1_024_000


@pytest.mark.parametrize(
    ("files", "size"),
    [
        ({}, 8_001_024 * 1024),
        ({"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "max\n"}, 8_001_024 * 1024),
        (
            {"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/memory.max": "5000\n"}
            | {"sys/fs/cgroup/a/b/memory.max": "7000\n"},
            5000 + SWAP,
        ),
        (
            {"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "5000\n"}
            | {"sys/fs/cgroup/memory.swap.max": "0\n"},
            5000,
        ),
        (
            {"proc/self/cgroup": "5:cpu:/\n4:memory:/docker/x\n"}
            | {"sys/fs/cgroup/memory/memory.limit_in_bytes": "5000\n"}
            | {"sys/fs/cgroup/memory/memory.memsw.limit_in_bytes": "6000\n"},
            6000,
        ),
    ],
    ids=["machine", "unlimited group", "parent group", "no swap", "version 1"],
)
def test_the_tightest_limit_counts(tmp_path, monkeypatch, files, size):
    for name, text in (MACHINE | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_resource_limits", list)
    assert memory.memory_limit().size == size
    assert memory.memory_limit(100) == (100, "allowed by --max-memory")


def test_sizes_are_read_and_written():
    assert [memory.parse_size(text) for text in ("500M", "1.5 gb", "2GiB", "77")] == [5e8, 1.5e9, 2**31, 77]
    assert [memory.describe_bytes(size) for size in (77, 999_900, 1.234e9)] == ["77 bytes", "1 MB", "1.23 GB"]


@pytest.mark.parametrize("text", ["", "0", "-1G", "lots", "1e9", "2X"])
def test_a_bad_size_is_refused(text):
    with pytest.raises(UsageError, match="--max-memory"):
        memory.parse_size(text)
