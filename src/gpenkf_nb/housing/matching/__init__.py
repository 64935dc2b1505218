"""Finding the sold home that an address in free text means."""
