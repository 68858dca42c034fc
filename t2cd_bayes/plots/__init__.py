"""Plots, each described once as a `Chart`.

`figures` draws charts with Matplotlib. The report draws the same charts as SVG, because
Matplotlib would take minutes over the thousand charts of a plate.
"""
