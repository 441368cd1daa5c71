"""The layout of the SimBEL liability model: what its folder holds, its reader and its writer."""
