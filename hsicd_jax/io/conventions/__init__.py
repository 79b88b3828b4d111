"""What files mean by their axes, names and attributes, whatever their format."""
