"""From history to a model that the engine can run.

`calibrate.py` fits each market by itself (`markets/`), and then all of them together (`joint/`).
`publish.py` puts the result in the state folder.
"""
