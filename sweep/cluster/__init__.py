"""Starting or joining a Dask cluster, and fanning bundles out over it."""
