from pathlib import Path

import pytest
from hypothesis import settings

from t2cd_bayes.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    """The folder of real files and reference series, which is not part of the project."""
    folder = ROOT.parent / "shared"
    if not (folder / "real").is_dir():
        pytest.skip("needs the real files and the reference panel in ../shared")
    return folder


@pytest.fixture
def t2cd_command(capsys):
    """Run the command line in this process; gives (exit status, stdout, stderr)."""

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        return stop.value.code or 0, *capsys.readouterr()

    return run
