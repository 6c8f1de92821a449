"""What a task does: one module for each kind of task, and the storing of a result."""
