"""The intake: posts and raw topics in, readings keyed by asset out. It keeps no state."""
