"""A run: from what a store lacks, through a cluster, back into the store."""
