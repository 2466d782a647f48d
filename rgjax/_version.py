"""The version, which results record and users cite. CITATION.cff must agree."""

__version__ = "0.3.0"
