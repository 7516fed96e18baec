"""The tuned numbers of the sparse method, each with what it trades.

Unless a comment says otherwise, they were set on the gathers of the benchmarks' section "rules":
marine, sea-bed and land field data, and tidy, raw and rough synthetics, each blended four times.
That section also shows what each rule earns. Thresholds are fractions of the largest coefficient.
"""

from __future__ import annotations

from dataclasses import dataclass

Sizes = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Tuning:
    # ---- The stages ----
    # Starting lower saves iterations, but picks crosstalk on aliased gathers.
    first_threshold: float = 0.15
    lagging_threshold: float = 0.25  # in its place where steps lag, as the first look is long there
    # The end of the first look: late enough for the reviews, early enough to repeat cheaply.
    look_threshold: float = 0.015
    look_iterations: float = 5.5  # per unit of blending fold; more help only aliased gathers
    # A starting model needs only a short first look, which must not erase it.
    warm_threshold: float = 0.03
    warm_iterations: int = 2
    warm_excess: float = 30.0  # of its power over the amplitude field's; more keeps its errors
    # Field gathers gain nothing under this threshold, nor from a slower descent to it.
    strong_threshold: float = 1e-3
    strong_iterations: int = 11
    weak_threshold: float = 1e-4  # raw synthetic gathers need it; lower, the descent is too fast
    usual_iterations: int = 40  # of all three stages together
    # The residual's RMS over `strong_threshold` at which it is not sparse. Gathers that gain from
    # the weak events' stage lie under 0.4, and marine and land field gathers mostly over 0.55.
    not_sparse: float = 0.5
    # Under a momentum of 0.5 a step of 1.5 diverges, and shots between samples add 11% to the norm.
    step: float = 1.3
    revisions: int = 10  # bounds the time; a tail, bursts and noise together take about eight
    chain_steps: int = 6  # of the weights that make up for a user's operator: time against fit
    water_level: float = 0.02  # of a code's power; lower whitens more, and raises noise

    # ---- The model's layout and windows ----
    # (shots, samples), in turn: long windows suit straight events, and short ones curved events.
    line_windows: Sizes = ((32, 64), (16, 32))
    area_windows: Sizes = ((16, 64), (16, 32))  # more axes need fewer shots along each
    cube_windows: Sizes = ((8, 64), (8, 32))
    # In windows of receivers: a tile's width, and the halo at each side whose result is dropped.
    # Narrower halos leave a dip in the SNR between tiles, and narrower tiles are mostly halo.
    tile: tuple[int, int] = (3, 2)  # the second is for smaller windows, which are to save memory
    halo: float = 0.375
    period: float = 12.0  # samples; data of twice this period or more get longer windows
    margin: int = 4  # free cells at a line's ends: accuracy there against memory
    areal_margin: int = 2
    # Lines gain 2 to 12 dB from each other up to 8 shot spacings apart, and lose 2 at 16. Unrelated
    # ones lose 3. So lines that are labelled or far apart must show that they predict better.
    close_lines: float = 4.5
    across_lines: float = 0.998
    unshared: float = 0.75  # of labelled lines' shots must have a cell of their own, for a carpet
    alike: float = 0.1  # the likeness from which receivers gain together; unrelated ones show 0

    # ---- The amplitude field ----
    cell: int = 16  # samples; shorter cells follow arrivals better, and are noisier
    smoothing: tuple[float, float] = (2.3, 1.5)  # shots, on a line and over an area; likewise
    field_rounds: int = 7  # more follow quiet times further down, which costs sparsity there
    inertia: float = 0.3  # a cell's weight in its next variance; less lets chance patterns grow
    # The field is a power of the variance. More keeps weak events, and makes the model less sparse.
    powers: tuple[float, float] = (0.08, 0.25)  # for gained gathers, and for raw ones
    decibels_per_power: float = 280.0  # of the range of amplitudes; 70 dB reach the upper limit
    # A shot is beside the receiver if its neighbours have so many times a typical shot's power, and
    # it has so many times theirs. With less, it takes what belongs to the next shot.
    beside_receiver: tuple[float, float] = (100.0, 30.0)
    steepest: float = 1.8  # the gain's fall from cell to cell; a steeper one can diverge

    # ---- Shot strengths ----
    # The scatter that counts as uneven: on sparse data, and on others, whose roughness blurs it.
    uneven: tuple[float, float] = (0.025, 0.09)
    misfired: float = 1.4  # a shot that is off by this factor counts even among even shots
    least_change: float = 0.1  # of that scatter; a smaller revision is not worth a repeated stage
    settling: float = 0.7  # each revision over the last; false strengths feed on themselves
    throughout: float = 0.3  # how much of a strength must show away from the loudest arrival
    weakest_shot: float = 0.05  # wider limits let one shot's gain upset the step
    strongest_shot: float = 10.0

    # ---- Tails ----
    tail_window: tuple[int, int] = (16, 64)  # shots and samples over which an event is straight
    # Standard deviations at lags of 1 to 4 shots. Crosstalk passes the first, but not them all.
    tail_evidence: tuple[float, ...] = (1.8, 3.0, 4.0, 5.0)
    # The events' coherent energy over that of chance. Crosstalk under a small dither reaches 0.12,
    # which is significant among enough shots; a tail that matters has over 0.4.
    tail_effect: float = 0.2
    tail_steps: int = 3  # in which it grows to `nt`, or doubles: repeated stages against memory
    longest_tail: float = 4.0  # times `nt`; runs on files keep memory and pauses for that much

    # ---- Spikes and bursts ----
    # These were set on ten bursts in each of seven gathers, and on 24 sound land receivers. Where
    # finding a burst and sparing the signal conflict, the signal is spared.
    outlier: float = 3.0  # times the expected peak; at 2.5, sea-bed signal is taken out
    neighbours: int = 4  # on either side; fewer let crosstalk pass for signal
    far_neighbours: int = 20  # likewise, for a burst that outlasts several shots
    moveouts: tuple[int, int] = (2, 1)  # cells a shot, in the records and in a residual
    early_cells: int = 6  # after firing, in which a shot beside the receiver arrives
    steady: float = 10.0  # the range of peaks within a long burst; a shot's own is wider
    passes: int = 3  # more find nothing new
    burst_edge: float = 1.5  # times the usual peak; lower takes out sound samples beside a burst
    onset: int = 8  # samples within which the arrival of a shot beside the receiver rises
    bounce: float = 0.2  # of that arrival; a hammer's second blow reaches 0.3
    unexplained: float = 3.0  # records over residual; above it, a shot that fits badly is sound
    excess: float = 2.0  # a suspect's energy over its prediction's, from which it stands
    same_shape: float = 0.6  # squared correlation with the prediction, from which it is signal
    chance_length: float = 40.0  # samples; that over a longer run's length is beyond chance
    recurs: float = 0.8  # and with any sound stretch; at 0.7 short bursts match by chance
    matters: float = 0.02  # the share of the residual for which new suspects are worth a restart
    quiet: float = 0.2  # the quantile of the cells that stands for the background

    # ---- Noise and swell ----
    # These were set on white and coloured noise, and on swell, added to six gathers.
    noise_frame: float = 1.0  # seconds: resolution in frequency against that in time
    noise_quantile: float = 0.3  # over time; lower passes more signal over, and is less certain
    # The threshold over the noise's RMS coefficient. Under 1.5 the model takes the noise in, the
    # next reading is lower, and so on. Over 1.8 signal is lost.
    noise_factor: float = 1.65
    noise_falls: float = 0.7  # a reading counts if it falls so far; true noise reads 0.8 or more
    noise_margin: float = 1.3  # of power, by which the last residual must stand above the noise
    swell_band: tuple[float, float] = (5.0, 12.0)  # hertz: it peaks and ends under these
    swell_excess: float = 10.0  # its peak power over that at its end; weaker swell does no harm
    swell_quantiles: tuple[float, float] = (0.75, 0.15)  # for swell that comes and goes; or is weak
    swell_follows: float = 0.5  # a peak that follows the higher frequencies this well is signal
    swell_frame: float = 4.0  # seconds; shorter frames smear its edge into the signal's band
    # The test of a suspect. Signal leaves under 1% of the band's energy, and swell over 85%.
    swell_lasts: float = 0.2  # the first of those quantiles of its power, over the mean
    swell_left: float = 0.3
    swell_factor: float = 3.0  # the threshold over the RMS coefficient; lower fits the swell
    swell_window: float = 1.024  # seconds, to hold a few periods
    swell_iterations: int = 20
    swell_pace: float = 0.75  # the most that the threshold falls in one of them

    # ---- Weak events under loud ones ----
    # These were set on the benchmarks' carpets and streamer, in several depths of water.
    # A trace is raw if it soon falls for good under the first share of its peak power, and seldom
    # exceeds the second; a water multiple may. Soon and seldom mean `raw_time` of the time after
    # the peak. Raw marine gathers take under a tenth of that, and gained ones over 0.4.
    raw: tuple[float, float] = (0.05, 0.01)
    raw_time: float = 0.3
    # A line needs the stage if cells have under this share of the records in this part of it.
    # With a dither of half the interval at a blending fold of 2, 6% have, and nothing is gained.
    covered: tuple[float, float] = (0.2, 0.075)
    # Decibels to which neighbours must predict a shot. The stage can lose 10 dB on land gathers,
    # which lie under -3. Marine ones lie over 10, and a carpet in strong noise at 3.
    predictable: float = 1.0
    # The sum of the rounds' steps. Half as many lose 1 to 2 dB at depth; twice as many gain 0.5.
    prediction_rounds: float = 9.6
    most_rounds: int = 24  # bounds the time at a high blending fold
    # A round goes this far towards the next prediction: at most, and over the blending fold. At
    # periods that outlast the dither all shots take up the same residual, so 2 would diverge.
    prediction_step: tuple[float, float] = (0.6, 1.8)
    runaway: float = 4.0  # times a shot's energy in the fit, from which its prediction is not used
    prediction_learning: tuple[int, int] = (6, 3)  # rounds on the variance: at first, and later
    error_smoothing: float = 5.0  # shots on a line; with fewer, a loud shot's error is misplaced
    # An event is known no better than to the first share of the crosstalk on its neighbours, or
    # the second of its own power. Lower limits let the variance of covered events vanish.
    least_error: tuple[float, float] = (0.2, 0.1)
    strength_step: float = 0.7  # of the way to the best strength, since neighbours move too
    # Samples before and after the first arrival that are flattened, and in the taper after them.
    # More would bend the reflections, which have less moveout.
    flattened: tuple[int, int, int] = (32, 64, 64)
    clear_arrival: float = 2.0  # samples: the picks' median distance from their hyperbola

    # ---- Vibrators ----
    wavelet_cycles: float = 2.25  # of the lowest frequency: sharp band edges against longer shots
    compressed: float = 0.6  # the most that a signature may differ from the sweep; 1 would diverge
    ghosts_change: float = 0.5  # over the residual; a smaller one is not worth a repeated stage
    band_edge: float = 0.25  # of a sweep's power; further out, its harmonics outweigh it
    wavelet_floor: float = 0.1  # of its power, under which it is not undone: band against noise
    correlation_error: float = 5e-6  # of the signal's energy, that those steps leave wrong
    wavelet_steps: int = 6  # steps that take the wavelet out: time against accuracy near time zero
    harmonic_terms: int = 3  # of the polynomial along the sweep: detail against noise in the fit
    pure_sweep: float = 0.03  # the ripple of a pilot's envelope; harmonics of 5% exceed it
    harmonic_rounds: int = 4  # of deblending and fitting; more gain under a decibel
    harmonic_evidence: float = 3.0  # times what a fit to noise explains; less adds that noise
    audible_harmonics: float = 0.02  # of the fundamental, from which a run learns them

    # ---- The expected error ----
    # These were set on the synthetic surveys of the benchmarks' section "calibration".
    judging_rounds: int = 12  # time against the estimate's scatter
    calibration: float = 1.17  # the true error over the expected: neighbours' errors are related
    areal_calibration: float = 2.0  # and more so on a carpet, where a shot is the loudest
    # Powers of the share of neighbours that lack a cell, and of the lost share of the peaks.
    # Lower ones are too gloomy on short gaps. Set on five gathers with clipping, gaps and masks.
    unrecorded: tuple[float, float] = (6.0, 5.0)


TUNING = Tuning()
LONGEST_TAIL = TUNING.longest_tail
