import pytest

from t2cd_bayes import read
from t2cd_bayes.plate import readings, remarks


class Result:
    """A plate as plain lists, to compare with what a test wrote."""

    def __init__(self, plate):
        self.plate = plate
        self.remarks = " ".join(remarks(plate))
        pairs = {str(well): readings(plate.sel(well=well)) for well in plate.well.values}
        self.times = {well: time.tolist() for well, (time, _) in pairs.items()}
        self.values = {well: value.tolist() for well, (_, value) in pairs.items()}


@pytest.fixture(scope="session")
def parsed():
    return lambda *source, **options: Result(read(*source, **options))


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Write text, bytes or a workbook (a dict of each sheet's rows), and give its path."""
    folder = tmp_path_factory.mktemp("files")

    def save(content, name="run.csv"):
        path = folder / name
        path.parent.mkdir(exist_ok=True)
        if isinstance(content, dict):
            import openpyxl

            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture(scope="session")
def load(saved, parsed):
    return lambda content, **options: parsed(saved(content), **options)
