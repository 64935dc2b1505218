"""What the rules call. The only folder that knows Snakemake and the config."""
