"""Compiled code that is damaged, or another user's, is compiled again and never loaded."""

import os
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from filelock import FileLock, Timeout

import t2cd_bayes as t2cd
from t2cd_bayes.model.kernels import compiling
from t2cd_bayes.sampling import native
from t2cd_bayes.sampling.running import warm_up
from t2cd_bayes.sampling.signature import Graphs, Signature
from t2cd_bayes.support import caches

DAMAGE = {
    "emptied": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: content[:99] + bytes(len(content[99:4195])) + content[4195:],
}
posix = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="Windows reports no owners")


def twice(x):
    return 2 * x


def was_loaded(path):
    compiled = compiling.compile_function(twice, (numba.int64,), path)
    assert compiled(4) == 8
    return bool(compiled.stats.cache_hits)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_kernel_is_compiled_again_and_then_kept(tmp_path, damage):
    path = tmp_path / "twice"
    assert not was_loaded(path)
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [was_loaded(path), was_loaded(path)] == [False, True]


def test_a_kernel_runs_although_nothing_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert not was_loaded(tmp_path / "file/twice")


def test_a_kernel_is_compiled_under_a_lock(tmp_path, monkeypatch):
    other = FileLock(tmp_path / "twice.lock", timeout=0)
    held = []

    def write(path, content):
        with pytest.raises(Timeout):
            other.acquire()
        held.append(path)

    monkeypatch.setattr(compiling, "write_cached", write)
    was_loaded(tmp_path / "twice")
    assert held == [tmp_path / "twice"]


def test_a_damaged_model_is_compiled_again_and_then_kept(tmp_path):
    graph = numba.njit(lambda x: (x, x))
    built = []

    def build():
        built.append(True)
        both = SimpleNamespace(in_numba=lambda: graph)
        return Graphs(Signature(["x"], [], [("x", 1), ("y", 1)]), both, both)

    def builds():
        built.clear()
        density = native.Density(native._load_or_compile(tmp_path, build), {}, 1)
        assert density(np.array([3.0]))[0] == density.values([[3.0]])["y"] == 3
        return bool(built)

    assert [builds(), builds()] == [True, False]
    for name in ("log_density", "outputs", "signature"):
        (tmp_path / name).write_bytes(DAMAGE["truncated"]((tmp_path / name).read_bytes()))
        assert [builds(), builds()] == [True, False]


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_reads_as_missing(tmp_path, damage):
    caches.write_cached(path := tmp_path / "code", content := bytes(range(256)) * 40)
    assert caches.read_cached(path) == content
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert caches.read_cached(path) is None


@posix
def test_a_file_that_another_could_have_written_is_not_read(tmp_path, monkeypatch):
    for name in ("renamed", "open", "theirs"):
        caches.write_cached(tmp_path / name, b"code")
    assert caches.read_cached((tmp_path / "renamed").rename(tmp_path / "other")) is None
    (tmp_path / "open").chmod(0o666)
    assert caches.read_cached(tmp_path / "open") is None
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    assert caches.read_cached(tmp_path / "theirs") is None


@posix
@pytest.mark.parametrize("theirs", [".", "kernels", "kernels/lock"])
def test_a_place_with_anything_of_another_users_is_passed_over(tmp_path, monkeypatch, theirs):
    first, second = tmp_path / "first", tmp_path / "second"
    (first / "kernels").mkdir(parents=True)
    (first / "kernels/lock").touch()
    first.chmod(0o777)
    monkeypatch.setattr(caches, "_places", lambda: iter([first, second]))
    assert caches._root.__wrapped__() == first
    assert first.stat().st_mode & 0o777 == 0o755
    inode, real = (first / theirs).stat().st_ino, os.stat

    def stat(*given, **options):
        found = real(*given, **options)
        return os.stat_result([*found[:4], found.st_uid + (found.st_ino == inode), *found[5:]])

    monkeypatch.setattr(os, "stat", stat)
    monkeypatch.setattr(os, "lstat", lambda path: stat(path, follow_symlinks=False))
    assert caches._root.__wrapped__() == second


def test_the_paths_are_short_enough_for_windows():
    warm = warm_up.WarmUp(t2cd.specification())
    warm()
    folders = [unit.done.parent for unit in warm.units()[0]]
    assert len(native.model_folder("well" + 4 * "-exponential").name) == len(folders[0].name)
    root = caches.cache_root()
    longest = max(len(str(path.relative_to(root))) for x in folders for path in x.rglob("*"))
    assert len("t2cd_bayes/__pycache__/compiled/") + longest + len(".scratch1.") < 120
