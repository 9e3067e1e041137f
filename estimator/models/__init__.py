"""Motion models, sensor models and the scan matcher."""
