"""What every other package speaks of: errors, options, direction codes, fields and the version."""
