"""What moves the prices: from normals to fixings."""
