"""From a layout to groups, formulas and contrasts."""
