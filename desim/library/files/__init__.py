"""Readers of the files that people write: networks in TOML, and measurements in CSV."""
