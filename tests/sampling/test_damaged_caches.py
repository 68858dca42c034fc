"""Compiled code that is damaged, or another user's, is compiled again and never loaded."""

import os
import subprocess
import sys

import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.sampling import native
from t2cd_bayes.sampling.running import warm_up
from t2cd_bayes.support import caches
from tests.conftest import ROOT

SCRIPT = """
import numba, numpy as np
from t2cd_bayes.sampling import native
from t2cd_bayes.model.kernels.compiling import kernel

@kernel()
def twice(x):
    return 2 * x

def build():
    print("built")
    return native.Graphs(
        native.Signature(["x"], [], [("x", 1)]),
        numba.njit(lambda x: (x, x)),
        numba.njit(lambda x: (x,)),
    )

model = native.cached_model("well-lognormal-exponential-halfnormal-normal", build)
print(native.Density(model, {}, 1)(np.array([3.0]))[0], twice(4), len(twice.stats.cache_hits))
"""
DAMAGE = {
    "emptied": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: content[:99] + bytes(len(content[99:4195])) + content[4195:],
}
posix = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="Windows reports no owners")


def test_damaged_code_is_compiled_again_and_then_kept(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}

    def run():
        return subprocess.check_output([sys.executable, script], env=environment, text=True).split()

    assert run() == ["built", "3.0", "8", "0"]
    code = [path for path in tmp_path.glob("t2cd_bayes/**/*") if path.is_file()]
    code = sorted(path for path in code if path.stat().st_size > 1000)
    for path, damage in zip(code, 3 * [*DAMAGE.values()], strict=False):
        path.write_bytes(damage(path.read_bytes()))
    assert run() == ["built", "3.0", "8", "0"]
    assert run() == ["3.0", "8", "1"]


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
