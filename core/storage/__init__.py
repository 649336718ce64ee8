"""The state folder: published models, checkpoints, the archive and the nightly status."""
