"""The spine in MuJoCo: its model, stepping and rendering."""
