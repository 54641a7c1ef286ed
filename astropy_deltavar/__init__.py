"""The Δ-variance of astronomical maps."""
