"""Plots. Each ``*_charts`` module describes its charts once, as `Chart` records.

`matplotlib_figures` draws charts with Matplotlib. The report draws the same charts as SVG, because
Matplotlib would take minutes over the thousand charts of a plate. The sampler's plots are ArviZ's.
"""
