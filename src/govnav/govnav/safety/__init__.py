"""What keeps the car safe under every law."""
