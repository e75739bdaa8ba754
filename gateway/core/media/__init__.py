"""Files: uploads, downloads, storage and signed links."""
