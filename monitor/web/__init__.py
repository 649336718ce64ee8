"""The HTTP server: probes, the JSON API, and the dashboard in page/. No route changes anything."""
