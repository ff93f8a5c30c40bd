"""Readers of users' files. Each gives a result, or an InputError with the cause and the fix."""
