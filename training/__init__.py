"""Every script that fits a shipped model. `graphfill/detect/models/README.md` is their card."""
