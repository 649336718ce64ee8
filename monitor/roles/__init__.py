"""The roles of `aftershock run`.

pipeline_service.py is the usual service, with all the markets. worker.py is `--role ticks`, which
makes bars and sends them over the derived topic to `--role markets` (the derived_*.py files).
"""
