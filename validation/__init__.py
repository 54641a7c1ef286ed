"""The paper's experiments and our calibrations. Run ``python -m validation``."""
