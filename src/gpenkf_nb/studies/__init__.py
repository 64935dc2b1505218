"""The paper's synthetic study. Knows results, but draws nothing."""
