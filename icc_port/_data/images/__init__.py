"""Brain images: a table of scans, their common grid, and their voxels as features."""
