"""Limits of memory and processor time, read from mock trees of control groups."""

import math

import pytest

from ipfem.core.compiled import cgroups, threads
from ipfem.fem import memory

V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """
33 32 0:30 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
35 32 0:32 {0} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset
36 32 0:33 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory
42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw
"""
TREES = {
    "v2_nested": (
        "0::/jobs/7/step",
        V2,
        {
            "jobs/memory.max": 9000,
            "jobs/7/memory.max": 4000,
            "jobs/7/step/memory.max": "max",
            "jobs/8/memory.max": 1,
            "jobs/cpu.max": "150000 100000",
            "jobs/7/step/cpu.max": "max 100000",
        },
    ),
    "v2_container": ("0::/", V2, {"memory.max": 4000, "cpu.max": "75000 50000"}),
    "v2_outside_its_namespace": ("0::/../x", V2, {"memory.max": 4000, "cpu.max": "3 2"}),
    "v1_nested": (
        "4:memory:/jobs/7\n3:cpuset:/other\n2:cpu,cpuacct:/jobs/7\n0::/",
        V1.format("/"),
        {
            "memory/jobs/memory.limit_in_bytes": 4000,
            "memory/jobs/7/memory.limit_in_bytes": 9223372036854771712,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/jobs/7/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/jobs/7/cpu.cfs_period_us": 100000,
        },
    ),
    "v1_within_a_container": (
        "4:memory:/my pod/job\n2:cpu,cpuacct:/my pod",
        V1.format(r"/my\040pod"),
        {
            "memory/memory.limit_in_bytes": 9000,
            "memory/job/memory.limit_in_bytes": 4000,
            "cpu,cpuacct/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
    ),
}


def plant(root, groups, mounts, limits):
    files = {f"sys/fs/cgroup/{name}": value for name, value in limits.items()}
    for name, value in (
        files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    ).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{value}\n")


@pytest.mark.parametrize("name", TREES)
def test_the_tightest_limit_above_the_process_counts(tmp_path, name):
    plant(tmp_path, *TREES[name])
    assert (cgroups.memory(tmp_path), cgroups.cores(tmp_path)) == (4000, 1.5)


@pytest.mark.parametrize(
    "tree",
    [None, ("0::/", V2, {"memory.max": "max", "cpu.max": "1 0"}), ("what", "is - this", {})],
    ids=["not_linux", "unlimited", "garbled"],
)
def test_without_a_limit(tmp_path, tree):
    if tree:
        plant(tmp_path, *tree)
    assert cgroups.memory(tmp_path) == cgroups.cores(tmp_path) == math.inf


def test_solves_heed_the_limits(monkeypatch):
    monkeypatch.setattr(cgroups, "memory", lambda: 4000)
    monkeypatch.setattr(cgroups, "cores", lambda: 0.5)
    assert (memory.limit(), threads.available()) == (4000, 1)
