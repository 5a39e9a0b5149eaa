"""Cleans and merges point clouds on the operator's machine. This needs `patrold[maps]`, which no robot does."""
