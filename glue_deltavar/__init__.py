"""A glue viewer for linked Δ-variance spectra."""
