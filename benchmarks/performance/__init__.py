"""The studies behind docs/performance.md."""
