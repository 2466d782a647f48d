"""The search for a certificate. Nothing here is trusted: `_checker` proves what it finds."""
