"""The flags of format versions 1 to 4, with what they meant."""

# In the order in which they are shown.
FLAG_MEANINGS = {
    "skipped": ("Skipped", "These wells could not be fitted. Each one's panel says why."),
    "not_converged": (
        "Did not converge",
        "Do not use their estimates. Narrow the range of tau, or ask for more draws.",
    ),
    "no_equilibrium": (
        "No equilibrium",
        "They are still growing or are collapsing, so tau and d "
        "describe no plateau. One that still grows counts in its group as settling later.",
    ),
    "no_growth": (
        "No growth",
        "They look empty or dead. Their tau and d mean nothing, and they are not pooled.",
    ),
    "no_change_point": (
        "No change point",
        "One fluctuation from start to end explains them as well. They are not pooled.",
    ),
    "poor_fit": (
        "Poor fit",
        "The residuals show something that the model lacks, so the intervals may "
        "be too narrow. Look for a disturbance.",
    ),
    "pool_conflict": (
        "At odds with their group",
        "Their own d is far from the pooled one. Check the layout.",
    ),
    "two_change_points": (
        "Two change points",
        "An early and a late tau are both plausible, and the interval spans both.",
    ),
    "tau_at_event": (
        "tau at an event",
        "They settled at an event or while recovering from it. Quote the interval, not one hour.",
    ),
    "tau_at_bound": (
        "tau at the edge of its range",
        "The change may lie outside the range. Widen it.",
    ),
    "d_at_bound": ("d at its limit", "The memory is at the end of d's range, or beyond it."),
    "d_undetermined": (
        "d is not determined",
        "Too few readings follow tau. Do not use one well's d; its tau is not affected.",
    ),
    "many_gaps": (
        "Many gaps",
        "Short memory and changing noise were left out, so d may be too certain.",
    ),
    "coarse_values": (
        "Coarse readings",
        "Rounding is about as large as the fluctuations, which lowers d.",
    ),
}
