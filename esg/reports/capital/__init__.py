"""The reports of both capital methods."""
