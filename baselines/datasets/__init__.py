"""Records episodes as Minari datasets."""
