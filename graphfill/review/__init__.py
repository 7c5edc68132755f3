"""`graphfill review`: a page in the browser that edits masks. docs/code.md has the map."""
