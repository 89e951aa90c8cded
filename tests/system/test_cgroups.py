import math
import os

import pytest

from halm_cli.system import cgroups
from halm_cli.system.memory import available
from halm_cli.system.threads import core_count


@pytest.fixture
def groups(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "ROOT", str(tmp_path))
    monkeypatch.setattr(cgroups, "MEMBERSHIP", str(tmp_path / "membership"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)

    def make(membership, files):
        for name, text in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return make


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/slurm/job/step", {"slurm/job/cpu.max": "400000 100000", "slurm/job/step/cpu.max": "max 100000"}, 4),
        ("3:cpu,cpuacct:/docker/abc", {"cpu/cpu.cfs_quota_us": 20000, "cpu/cpu.cfs_period_us": 100000}, 1),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
        ("", {}, 64),
    ],
)
def test_a_quota_at_any_level_limits_the_cores(groups, membership, files, cores):
    groups(membership, files)
    assert core_count() == cores


def test_the_tightest_memory_limit_counts_less_what_is_in_use_but_not_the_file_cache(groups):
    job = {"memory.max": 9000, "memory.current": 8000, "memory.stat": "anon 3000\nactive_file 1000\ninactive_file 4000"}
    files = {f"job/{name}": text for name, text in job.items()}
    groups("0::/job/step", files | {"memory.max": 10**6, "memory.current": 9000, "job/step/memory.max": "max"})
    assert available() == 6000
    groups("5:memory:/job", {"memory/job/memory.limit_in_bytes": 9000, "memory/job/memory.usage_in_bytes": 2000})
    assert available() == 7000
    groups("", {})
    assert cgroups.free_memory() == math.inf
