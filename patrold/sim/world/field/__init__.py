"""The field world (`sim.realism = "field"`), which adds the errors and disturbances of a real site.

These are localization error, command lag, a noisy laser, an inexact map, clutter and people.
"""
