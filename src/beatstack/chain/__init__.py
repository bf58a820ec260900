"""The chain: each stage declared once, its settings, and what the stages share."""
