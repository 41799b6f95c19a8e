"""Segmented images: reading them, and finding the surface of a vessel in one."""
