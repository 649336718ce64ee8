"""What `fit` and `causality` compute from history that has been read. It opens no file."""
