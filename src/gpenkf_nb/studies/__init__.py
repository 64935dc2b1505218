"""Baselines, scores and the paper's synthetic study. Knows results, but draws nothing."""
