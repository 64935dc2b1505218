"""From the publishers' layouts to places, districts and land. Knows nothing of sales."""
