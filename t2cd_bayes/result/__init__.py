"""A fit as one ``xarray.DataTree``: its layout, its file and its tables."""
