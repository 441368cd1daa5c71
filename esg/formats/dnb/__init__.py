"""De Nederlandsche Bank's CP2022 scenario set: what its files hold, their reader and writer."""
