"""One run from start to end, alone or cut for workers."""
