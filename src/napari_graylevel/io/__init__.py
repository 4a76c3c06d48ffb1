"""Files in and out: scans, and the tables that people type."""
