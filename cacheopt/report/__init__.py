"""Pictures, and the HTML page of a result or a study."""
