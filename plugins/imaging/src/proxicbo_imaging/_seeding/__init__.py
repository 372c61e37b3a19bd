"""Starting clouds for images, where the problem is not convex."""
