"""Links as "at most one of these", so that the model keeps its one shape.

A *hold* is what one train would block if it ran alone. Frames here have a row for each hold and
assignment, with `hold_id`, `assignment_id`, `resource`, `start_ms` and `end_ms`, never folded.
Whatever plain allocations cannot say goes to auxiliary resources, as rows of `auxiliary.ROWS`.
"""
