"""A fit as one ``xarray.DataTree``: its groups, its file and its tables."""
