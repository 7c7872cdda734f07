"""What comes before an emulation: reading a scenario's files, and checking its size and settings."""
