"""Finding a user's function, telling whether it has changed, and carrying it to workers."""
