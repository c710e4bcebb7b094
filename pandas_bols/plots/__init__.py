"""Pictures of the result frames. matplotlib is imported when one is drawn."""
