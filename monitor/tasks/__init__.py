"""What runs beside the stream of messages."""
