"""``t2cd read``."""

import subprocess
import sys


def test_readings_go_to_stdout_and_remarks_to_stderr(t2cd_command, saved):
    path = saved("t,B1,A1\n30,0.30000000000000004,oops\n0,1,2\n")
    status, out, err = t2cd_command("read", path, "--time-unit", "min")
    assert status == 0
    assert out == "well,time,value\nA01,0.0,2.0\nB01,0.0,1.0\nB01,0.5,0.30000000000000004\n"
    assert "'oops' in line 2" in err


def test_names_that_look_like_formulas_come_back(t2cd_command, saved, parsed):
    _, out, _ = t2cd_command("read", saved("time,=1+1,-drug\n0,1,2\n"))
    assert "'=1+1" in out
    assert parsed(saved(out)).values == {"=1+1": [1], "-drug": [2]}


def test_a_missing_file_or_a_folder_gets_one_message(t2cd_command, tmp_path):
    for path, cause in (tmp_path / "absent.csv", "No such file"), (tmp_path, "folder"):
        status, out, err = t2cd_command("read", path)
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert cause in err


def test_reading_imports_no_modelling_library(saved):
    command = [sys.executable, "-X", "importtime", "-m", "t2cd_bayes", "read", saved("t,A1\n0,1\n")]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert not imported & {"pymc", "pytensor", "numba", "matplotlib"}
