"""Work as plain values, and the functions that do it. Nothing here knows of Dask or of stores."""
