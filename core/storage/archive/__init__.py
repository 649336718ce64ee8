"""The Parquet archive: what the service consumed, and the history that calibration was given."""
