"""The yardsticks of scripts/compare.py."""
