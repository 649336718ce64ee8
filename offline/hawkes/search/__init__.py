"""The search for the likelihood's maximum: decays outside, and linear weights inside."""
