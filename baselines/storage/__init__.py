"""Versioned documents, locks and package versions."""
