"""What the service and the offline jobs must agree on. Nothing here is public."""
