"""The report on a layer of sites: one page to print, and the table as CSV.

`writing` finds what belongs to the layer and writes both. `tally` goes through the sites once, and
`evidence` reads the images of the leading ones. `page` lays out the `site_map`, the `totals` and
the `cards`. Time, memory and the page's size are bounded, however many and large the sites are.
"""

from .writing import report_sites, write_report

__all__ = ["report_sites", "write_report"]
