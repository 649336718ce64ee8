"""The live service and the command line. Nothing here is public.

To follow a message to an alert, start at service.py.
"""
