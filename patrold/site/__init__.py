"""A site is a map with a patrol graph. This package names its files, loads it, bundles it and downloads it."""
