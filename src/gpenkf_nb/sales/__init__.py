"""Price Paid records, their changes, places and batches. Knows nothing of the filters."""
