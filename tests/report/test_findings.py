"""The report's sentences."""

import numpy as np

from t2cd_bayes.report.findings import findings
from t2cd_bayes.results.well_table import well_table


def said(fit, **changes):
    return "\n".join(findings(fit.idata, well_table(fit.idata).assign(**changes)))


def test_a_comparison_names_its_wells_and_leads_with_what_differs(pooled):
    counts = pooled.groups().set_index("group").n_wells
    against = f"against “no” ({counts['no']} wells), “yes” ({counts['yes']} wells)"
    assert f"{against} has a longer memory" in said(pooled)

    later = pooled.idata.copy(deep=True)
    later["posterior"]["group_tau"].loc[{"group": "yes"}] += 100
    assert f"{against} settles" in said(type(pooled)(later))


def test_doubtful_taus_are_counted_and_left_out_of_the_median(pooled):
    text = said(pooled, flags=["tau_at_bound"] * 2 + [""] * 5 + ["no_growth"])
    assert "at the edge of its range: 2 of 3 in “no”." in text
    assert "7 of 8 wells grew and settled; 1 did not grow." in text
    assert f"tau is {pooled.summary().tau[2:7].median():.1f} h in the 5 wells whose" in text
    assert "This holds for this plate." in text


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
    assert said(treated).startswith(
        f"tau and d describe the readings from 0.0 to {second} h, when the plate was treated. They "
        f"include the handling at {first} h. Nothing that the treatment did can show"
    )
    paragraph = methods(treated.idata, well_table(treated.idata))
    assert f"detected at {first} and {second} h" in paragraph
    assert "7 wells, d and tau were partially pooled within groups defined by infected" in paragraph
    assert "pooled" not in methods(unpooled.idata, well_table(unpooled.idata))
    assert "handled" not in said(unpooled)
