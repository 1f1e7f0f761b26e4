"""Reading and checking a workflow. `study` is the result, and imports none of the mathematics."""
