"""Where `housing.batching` was released."""

from gpenkf_nb.housing.batching import prepare_batches, read_coding

__all__ = ["prepare_batches", "read_coding"]
