"""Methods side by side over people."""
