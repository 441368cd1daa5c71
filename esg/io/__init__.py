"""Reading users' files and settings, and writing files safely. It knows no finance."""
