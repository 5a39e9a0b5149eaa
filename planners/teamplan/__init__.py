"""The team plan: a set of tours that every robot computes identically from the site and the number of robots."""
