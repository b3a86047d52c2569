"""Tables, figures, pages and video."""
