"""The live demonstration in the browser."""
