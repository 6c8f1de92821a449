"""Who does a task, and when: the leases, the messages to Celery, and the local pool of workers."""
