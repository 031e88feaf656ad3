"""Our contracts as Python sees them: ABI, records, units, signing, digests and history."""
