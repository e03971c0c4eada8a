"""Occupancy grids: as they are stored, and as they are built from scans."""
