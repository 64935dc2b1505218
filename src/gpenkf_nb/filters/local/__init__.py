"""`LocalGPEnKF`, the multi-scale filter. It knows nothing of the paper's."""
