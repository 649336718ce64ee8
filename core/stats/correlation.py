"""Correlation matrices, which estimates made pair by pair need not be."""

import numpy as np

from core.arrays import Floats


def correlation_root(correlation: Floats) -> Floats:
    """R with R R' the matrix, once any negative eigenvalue is raised to zero.

    It is the symmetric root, which unlike eigenvectors moves little when the matrix does.
    """
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def valid_correlation(estimates: Floats) -> Floats:
    root = correlation_root(estimates)
    return root @ root.T
