"""The alerts that the wall clock raises, and the delivery of all alerts to their receivers.

An alert goes from outbox.py through sender.py to endpoint.py. The rules that market data drives are
in core/engine/alerts/.
"""
