"""The controller, the model of the motor and the servo, the monitors, and backup braking."""
