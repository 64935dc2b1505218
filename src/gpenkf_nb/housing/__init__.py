"""The one place that knows what a home is: covariates, the reference home, prices, indices."""
