"""The world with the flaws of a real site, for `sim.realism = "field"`."""
