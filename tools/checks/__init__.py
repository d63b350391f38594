"""Whether what the product states holds, and whether it builds and installs."""
