"""What follows from the vehicle file: gains, timeouts, margins, and whether the car can work at all."""
