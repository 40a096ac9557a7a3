"""Zero curves from bond prices."""
