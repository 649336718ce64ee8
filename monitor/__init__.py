"""The live service and the command line. Nothing here is public."""
