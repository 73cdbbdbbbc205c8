"""The driver: it runs the engine that the settings name, for one model or for each group."""
