"""One DataModule per dataset."""
