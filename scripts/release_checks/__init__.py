"""The checks of scripts/check_release.py. Each yields what it has shown, and raises `CheckFailedError` at a failure."""
