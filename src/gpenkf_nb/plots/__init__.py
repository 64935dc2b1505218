"""Pictures and the map's page. Knows results, but nothing of the workflow."""
