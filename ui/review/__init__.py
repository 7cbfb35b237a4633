"""Reviewing sites, one after the other.

`queue` ties the parts together: the `dock` with its `table` and `keys`, the `site_map`, `saving`
and `reporting`. `layers` reads sites from QGIS's layers, and `keeping` makes temporary ones last.
"""
