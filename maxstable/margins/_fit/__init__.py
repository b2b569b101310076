"""Fitted margins, and the machinery that all margins share."""
