"""The plots, one kind a file. `nummodel.plots` is their public face."""
