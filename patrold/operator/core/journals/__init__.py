"""The core's copy of the robots' journals: fetching them, dating their entries, and reading them back."""
