"""From the changes of single pixels to sites: one patch of ground for each event.

1. `seeds`: each pixel's steps give the date and sign of its first event. Where enough neighbours
   agree, there is a candidate.
2. `events`: the mean series of a candidate's pixels has little speckle. It says when the event
   began and ended, and whether it is more than chance and new for its place.
3. `segmentation`: with the dates known, even a faint event shows in each pixel.
4. `growing`: so the candidate grows and shrinks to the pixels that share its event, and competes
   for them with its neighbours.
5. `stitching`: all that is done in a fixed lattice of tiles, so that no result depends on the
   memory. The pieces of one event are joined across their seams.
6. `ranking`: the sites that are among the `targets` are described and put in order.

A constant that is called a judgement has no derivation or source on record. Check a change to one
with benchmarks/sites.py.
"""
