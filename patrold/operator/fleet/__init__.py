"""The operator's side: a fleet's folder and credentials, and the line to its robots."""
