"""Private: errors, fits, peaks and comparisons of spectra."""
