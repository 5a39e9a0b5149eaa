"""The simulator, which runs the real onboard software against simulated robots.

`scenario` holds the settings of a run, `world` the simulated world and its ground truth, and `results` the output
files. `virtual` runs a mission in virtual time, and `realtime` runs one with real processes. `soak` tests missions
under random faults. `physics` is a separate simulation in MuJoCo.
"""
