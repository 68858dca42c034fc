from tests.conftest import ROOT


def test_the_architecture_lists_every_file_that_names_a_term():
    text = (ROOT / "ARCHITECTURE.md").read_text().partition("## Adding a term")[2]
    package = ROOT / "t2cd_bayes"
    naming = [
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if "__pycache__" not in path.parts and "noise_slope" in path.read_text()
    ]
    assert naming
    assert [name for name in naming if f"`{name}`" not in text.partition("\n## ")[0]] == []
