"""The parts of an audit: what it reads, what it checks, and what it finds."""
