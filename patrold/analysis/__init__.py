"""Analysis of patrol runs: idleness statistics, HTML reports, pictures and exports.

A run from the core's store and a run from the simulator are both read into a `RunRecord`, which reports, exports and
replay all use.
"""
