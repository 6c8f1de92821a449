"""Tell owners of a stale map, a sick or moved station, or a failed job: once, and again when it is over.

`conditions` and `failures` find what is wrong now, and `tracking` turns that into alarms that open and close.
`batching` gathers their news into messages, which `delivery` sends through `channels`. `watcher` repeats all that.
"""
