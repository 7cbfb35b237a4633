"""The default detector: any change, at the false-alarm rate that was asked for.

`Detect.fit` learns how the unchanged ground of a scene varies, and `Detect.detect` tests each pixel
against that. The steps, with the module of each:

1. Learn (`training`) a `scene_model` from up to 16 patches of 32 × 32 pixels, or from patches on
   the user's stable polygons. It holds each date's orbit and offset, and a `noise_model` for each
   view. It is stored in the result's record, so the result does not depend on the blocks, and any
   pixel can be tested again from its neighbourhood alone.
2. Mask `artefacts`, and normalise (`normalisation`): take out of each series its mean per orbit
   and the dates' offsets.
3. Form up to six `views` of each pixel.
4. Find the brightest and darkest `intervals` of each view's series, at either end and inside.
5. Score them (`scan`): compare each with the other dates by the gamma likelihood ratio, and turn
   the best into a false-alarm probability, given the effective number of tests.
6. Decide (`decision`): flag the pixels whose score reaches the threshold. Cut the strongest view by
   the exact optimal partition with the gamma cost, at a penalty that follows from the false-alarm
   rate, and scan the residuals for short intervals. Keep a window's change only if the best subset
   of its nine pixels includes the middle one. Add brief events that only the blend's window shows.
7. If asked, set aside the changes that are usual for their place (`recurrence`), by the `shifts` of
   their intervals.
8. Test the pixels whose rise lies on one of the `streaks` of interference again, without that date.
9. Settle borderline news by the `agreement` of adjacent pixels.

`detector` holds the settings, and runs steps 2 to 9. `kernels` has the inner loops for numba.

Terms:
    offset: The dB that a date shares across the scene, as after rain.
    channel: A polarisation, or the *blend* of two: their weighted mean in dB.
    window: A pixel and its eight neighbours, which lie `spacing` pixels (1 or 2) from it.
    view: The series of one channel, either of single pixels or averaged over their windows.
    jump: The measure of noise: a series' mean absolute difference in dB between consecutive dates.
        Those of changes are left out (`jumps`).
    restless: Land whose jump is far above the usual, and shared by its neighbours. It is held to
        the noise of ordinary land.
    noise class: One of a fixed ladder of true jumps (`noise_classes`). A *group* is four
        neighbouring classes.
    interval: Consecutive valid dates that are compared with all the others. A *step* interval
        begins or ends the series, and an *excursion* lies inside it.
    family: Intervals that share a threshold: the steps from one power of two in size to the next,
        or the excursions of one size.
    inflation: The factor by which correlation in time raises the variance of an interval's mean.
    score: −ln of the number of intervals as unusual that an unchanged series is expected to have.
        The confidence is exp(−exp(−score)), so a false-alarm rate of 0.01 is a score of 4.6.
    training pixels: Those of the sample that are taken to be unchanged.

A constant that is called a judgement has no derivation or source on record. Check a change to one
with benchmarks/accuracy.py, which measures the false-alarm rate and what is found.
"""

from .detector import Detect

__all__ = ["Detect"]
