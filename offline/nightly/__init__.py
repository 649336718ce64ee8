"""The nightly job: refit from the archive, test, gate and publish."""
