"""Formulas over a layout's columns, which are parsed and never evaluated as Python."""
