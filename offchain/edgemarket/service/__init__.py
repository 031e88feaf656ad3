"""The service: an oracle, a relayer, an HTTP API and a web page for one standing market."""
