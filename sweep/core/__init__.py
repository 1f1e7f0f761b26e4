"""What problems and methods say to each other: an integrand, and a chain of steps."""
