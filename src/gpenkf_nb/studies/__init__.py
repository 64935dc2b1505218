"""The synthetic study, baselines and scores."""
