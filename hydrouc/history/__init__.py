"""A river's own record: comparing it with optimised weeks, and fitting curves to it."""
