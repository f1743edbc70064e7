"""The flows' part of the step: their queues, their deadlines, and the allocation of units."""
