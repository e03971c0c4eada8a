"""The paper's evaluation, on the paper's own plant."""
