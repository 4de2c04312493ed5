"""The public calls, and the driver that takes them through the pipeline."""
