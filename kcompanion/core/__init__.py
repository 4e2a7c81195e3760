"""Data types, input checks, errors, metrics and the figures' style."""
