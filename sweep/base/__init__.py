"""What every other package stands on: types, errors, readers of values, and the terminal."""
