"""Running tasks on threads, local processes or Dask, and showing their progress."""
