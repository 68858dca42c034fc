import pandas as pd
import pytest


@pytest.fixture(scope="session")
def dosed(unpooled):
    """A dilution series with a zero, and a layout that takes three of our columns' names."""
    layout = pd.DataFrame(
        {
            "well": unpooled.plate.well,
            "dose": [0, 2, 100, 0, 2, 10, 100, 1000],
            "cell line": list("ababbaba"),
            **dict.fromkeys(["lag", "pooled_in", "d_unpooled"], "theirs"),
        }
    )
    formula = "tau ~ log(dose + 1) + `cell line`"
    return unpooled.pool(layout=layout, group_by="dose", formula=formula, jobs=1)
