"""What Windows and macOS need, as far as it can be simulated here."""

import csv
import os
import subprocess
import sys
import tempfile

import pandas as pd
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.support.files import writable_folder, write_csv
from tests.conftest import ROOT


def test_wildcards_that_the_shell_left_are_expanded(t2cd_command, tmp_path):
    for name in ("run1", "run2", "run[3]"):
        (tmp_path / f"{name}.csv").write_text("time (h),A1\n0,1\n1,2\n2,4\n")

    def wells(pattern):
        return {row["well"] for row in csv.DictReader(t2cd_command("read", pattern)[1].split("\n"))}

    assert wells(tmp_path / "run?.csv") == {"run1:A01", "run2:A01"}
    assert wells(tmp_path / "run[3].csv") == {"A01"}
    assert t2cd_command("read", tmp_path / "none*.csv")[0] == 2


@pytest.mark.parametrize(("label", "marked"), [("10 µM", True), ("10 uM", False)])
def test_a_table_beyond_ascii_tells_excel_its_encoding(label, marked, tmp_path):
    write_csv(pd.DataFrame({"group": [label]}), path := tmp_path / "table.csv")
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") == marked
    assert pd.read_csv(path)["group"].tolist() == [label]


def test_a_folder_that_refuses_files_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(*arguments, **options):
        tries.append(arguments)
        assert len(tries) == 1
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(tempfile, "_os", None)
    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(t2cd.InputError, match="Access is denied"):
        writable_folder(tmp_path)


def test_the_command_limits_accelerates_threads():
    program = """
import os, sys
from t2cd_bayes.cli import main
sys.argv = ["t2cd", "--version"]
try:
    main()
finally:
    print(os.environ["VECLIB_MAXIMUM_THREADS"])
"""
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    assert printed.split()[-1] == "1"
