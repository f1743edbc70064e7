"""A cell that decides in its controller's process, while the service stores it and plans for it.

That process is the cell's *holder*. It sends its memory and its slots in `batches`, and the service replies
with a `handover` of the arms and the plan.
"""
