"""The worker: solves the cells' models, learns from their logs and publishes their plans."""
