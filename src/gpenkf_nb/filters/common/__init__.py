"""Only what both filters use: validation, the saved format and the Numba runtime."""
