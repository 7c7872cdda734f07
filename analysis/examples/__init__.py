"""What a user might write, with the public API alone."""
