"""Limits of control groups, in made-up trees that are laid out as the kernel's are."""

import math

import pytest

from ddehb.runtime.support import cgroups, resources

TASK = "slurm/job_7/step_0/task_0"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def machine(memberships, mounts, files):
        top = tmp_path / "sys fs"
        escaped = str(top).replace(" ", r"\040")
        lines = [
            f"30 20 0:30 {root} {escaped}/{folder} rw shared:9 - {kind} cgroup rw,{options}"
            for root, folder, kind, options in mounts
        ]
        (tmp_path / "mountinfo").write_text("\n".join(["1 0 8:1 / / rw - ext4 /dev/a rw", *lines]))
        (tmp_path / "cgroup").write_text("\n".join(memberships))
        for name, text in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{text}\n")
        return cgroups.memory_limit(), cgroups.cpu_limit()

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    return machine


def test_version_2_is_bound_by_every_enclosing_group(machine):
    files = {
        f"v2/{TASK}/memory.max": "max",
        f"v2/{TASK}/cpu.max": "max 100000",
        "v2/slurm/job_7/step_0/memory.max": 9000,
        "v2/slurm/job_7/memory.max": 4000,
        "v2/slurm/job_7/cpu.max": "150000 100000",
        "v2/slurm/job_8/memory.max": 1,
    }
    assert machine([f"0::/{TASK}"], [("/", "v2", "cgroup2", "nsdelegate")], files) == (4000, 1.5)


def test_version_1_has_a_tree_for_each_controller(machine):
    memberships = [f"4:memory:/{TASK}", "3:cpuset:/other", "2:cpu,cpuacct:/batch/a", "0::/"]
    mounts = [("/", name, "cgroup", name) for name in ("cpuset", "memory", "cpu,cpuacct")]
    files = {
        "memory/memory.limit_in_bytes": 9223372036854771712,
        "memory/slurm/job_7/memory.limit_in_bytes": 4000,
        "cpu,cpuacct/batch/a/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/batch/a/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/batch/cpu.cfs_quota_us": 150000,
        "cpu,cpuacct/batch/cpu.cfs_period_us": 50000,
    }
    assert machine(memberships, mounts, files) == (4000, 3)


@pytest.mark.parametrize(("group", "limit"), [("/docker/a", 4000), ("/docker/a/b", 7), ("/", 4000)])
def test_a_container_sees_only_its_own_part(machine, group, limit):
    files = {"memory/memory.limit_in_bytes": 4000, "memory/b/memory.limit_in_bytes": 7}
    mounts = [("/docker/a", "memory", "cgroup", "memory")]
    assert machine([f"4:memory:{group}"], mounts, files) == (limit, math.inf)


def test_a_system_without_groups_has_no_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    assert cgroups.memory_limit() == cgroups.cpu_limit() == math.inf


def test_the_solvers_keep_within_them(machine, monkeypatch):
    files = {"v2/job/memory.max": 4000, "v2/job/cpu.max": "50000 100000"}
    machine(["0::/job/task"], [("/", "v2", "cgroup2", "")], files)
    monkeypatch.setattr(resources, "_cpu_limit", cgroups.cpu_limit)
    assert (resources.memory.__wrapped__(), resources.cores()) == (4000, 1)
