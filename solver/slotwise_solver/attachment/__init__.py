"""A cell that decides in its controller's process, while the service stores it and plans for it.

The *holder* sends its memory and its slots in `batches`, and gets the arms and the plan in a `handover`.
"""
