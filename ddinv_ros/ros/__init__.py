"""The only package that imports rclpy: the node, and a bag player."""
