"""The team plan: tours that every robot derives alike from the site and the number of robots."""
