"""The cell file: its schema, and how it is read. Private."""
