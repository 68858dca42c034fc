"""The report's sentences."""

import numpy as np

from t2cd_bayes.report.findings import census, findings
from t2cd_bayes.results.well_table import well_table


def said(fit, **changes):
    return "\n".join(findings(fit.idata, well_table(fit.idata).assign(**changes)))


def test_a_comparison_names_its_wells_and_leads_with_what_differs(pooled):
    counts = pooled.groups().set_index("group").n_wells
    against = f"against “no” ({counts['no']} wells), “yes” ({counts['yes']} wells)"
    assert f"{against} has a longer memory" in said(pooled)

    later = pooled.idata.copy(deep=True)
    later["tables"]["contrasts.difference_lo"][1] += 100
    later["tables"]["contrasts.difference_hi"][1] += 100
    later["tables"]["contrasts.difference"][1] += 100
    assert f"{against} settles" in said(type(pooled)(later))


def test_wells_with_faults_are_counted_and_left_out_of_the_median(pooled):
    status = ["flagged"] * 2 + ["ok"] * 5 + ["flagged"]
    wells, text = well_table(pooled.idata).assign(status=status), said(pooled, status=status)
    assert census(pooled.idata, wells) == "5 of 8 wells are sound."
    assert "In 5 sound wells, the median time to the plateau is" in text
    assert f"tau is {pooled.summary().tau[2:7].median():.1f} h (from" in text
    assert "The comparisons hold for this plate" in text


def test_a_treated_plate_with_too_few_readings_for_d_points_to_the_other_model(treated):
    wells = well_table(treated.idata).assign(status="ok", flags="d_undetermined", d=np.nan)
    assert census(treated.idata, wells) == (
        "All 8 wells are sound. Of those, 8 give no d (too few readings for d). The model "
        "“equilibrium” takes d from the hours after the treatment."
    )


def test_effects_are_in_words_and_an_empty_group_is_not_compared(dosed):
    text, effects = said(dosed), dosed.effects().set_index("term").estimate
    size = abs(effects["log(dose + 1)"]) * np.log(2)
    [sentence] = [line for line in text.splitlines() if "for each doubling of dose + 1" in line]
    assert f"{size:.3g} h" in sentence
    assert sentence.endswith("; 7 wells).")
    assert "where cell line is “b” rather than “a”" in text
    assert text.count("“1000”") == 1
    assert "for want of a well that could be pooled: dose “1000”" in text


def test_events_are_in_the_findings_and_the_methods(treated, unpooled):
    first, second = (f"{hour:.1f}" for hour in treated.events.time)
    assert (
        f"These findings describe the readings from 0.0 to {second} h, when the plate was treated. "
        f"They include the handling at {first} h. Nothing that the treatment did can show"
    ) in said(treated)
    assert said(treated).startswith("Before the treatment: ")
    assert "treatment" not in said(unpooled)
    paragraph = treated.idata.attrs["methods"]
    assert f"detected at {first} and {second} h" in paragraph
    assert "7 wells, d and tau were partially pooled within groups defined by infected" in paragraph
    assert "pooled" not in unpooled.idata.attrs["methods"]
    assert "handled" not in said(unpooled)
