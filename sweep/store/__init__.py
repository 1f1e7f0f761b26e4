"""The zarr store: its layout, and reading, writing, locking, growing and merging it."""
