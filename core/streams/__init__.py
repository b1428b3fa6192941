"""The cells that carry enough flow, as a network of links."""
