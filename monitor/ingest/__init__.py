"""From a source's deliveries to batches of events in time order, with every message counted."""
