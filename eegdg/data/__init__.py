"""DataModules, readers, checks, filtering, the cache and batching."""
