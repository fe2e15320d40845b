"""What is written about a result: its summary and its file."""
