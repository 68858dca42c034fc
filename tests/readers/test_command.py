"""``t2cd read``."""

import subprocess
import sys

import typer

from t2cd_bayes.cli import app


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


RUN = "time (h),A1,A2,A3,B1\n-1,1,2,3,4\n2.5,1,2,3,\n"
LAYOUT = "well,drug,dose\nA1,x,10 uM\nA2,x,2 uM\nA3,y,2 µM\n"


def test_the_account_gives_wells_hours_and_groups(t2cd_command, saved):
    *_, err = t2cd_command("read", saved(RUN), "--layout", saved(LAYOUT, "map.csv"))
    assert err.splitlines()[-3:] == [
        "Read 4 wells (A01, A02, A03, B01) with 1-2 readings, from -1 to 2.5 h.",
        "  drug: x (2), y (1); blank (1)",
        "  dose in µM: 2 (2), 10 (1); blank (1)",
    ]


def test_a_list_that_is_given_twice_counts_twice(t2cd_command, saved, tmp_path):
    _, out, _ = t2cd_command("read", "--wells", "A1", saved(RUN), "--wells=A3,B1")
    assert {line[:3] for line in out.splitlines()[1:]} == {"A01", "A03", "B01"}
    options = ["--layout", saved(LAYOUT, "map.csv"), "--group-by", "drug", "--group-by", "dose"]
    *_, err = t2cd_command("mle", saved(RUN), *options, "--out", tmp_path)
    assert "drug / dose in µM: x / 2 (1), x / 10 (1), y / 2 (1); blank (1)" in err


def single_options():
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            takes_one = not (option.multiple or getattr(option, "is_flag", True))
            if takes_one and "," not in (option.metavar or ""):
                yield name, option.opts[0], option.nargs


def test_any_other_option_that_is_given_twice_is_refused(t2cd_command):
    options = list(single_options())
    assert {("fit", "--window", 2), ("simulate", "--seed", 1), ("pool", "--control", 1)} < {
        *options
    }
    # Each call builds every command anew, so each option is tried in one command only.
    for name, option, count in {entry[1]: entry for entry in options}.values():
        status, _, err = t2cd_command(name, option, *"1" * count, option, *"2" * count)
        assert (status, f"{option} is given twice" in err) == (2, True)


def test_the_same_value_twice_is_no_fault(t2cd_command, saved):
    assert t2cd_command("read", saved(RUN), "--time-unit", "h", "--time-unit=h")[0] == 0


def test_reading_imports_no_modelling_library(saved):
    command = [sys.executable, "-X", "importtime", "-m", "t2cd_bayes", "read", saved("t,A1\n0,1\n")]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert not imported & {"pymc", "pytensor", "numba", "matplotlib"}
