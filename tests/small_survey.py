"""The survey that most tests on files share."""

from support import DT, dithered, plain_blend, plain_comb

import deblendops as dbo
from deblendops import synthetic

SHOTS, RECEIVERS, NT = 40, 4, 320
CUBE = synthetic.blended_survey(shots=SHOTS, receivers=RECEIVERS, nt=NT)[0]
STARTS = dithered(SHOTS, NT / 2.5)
RECORD = plain_blend(CUBE, STARTS)[0]
COMBED = plain_comb(RECORD, STARTS, NT)
# Within a decibel of the same survey deblended in memory.
GOOD = dbo.snr(CUBE, dbo.deblend(RECORD[None], dbo.Acquisition(STARTS * DT, DT, NT)).data) - 1


def score(traces, truth=CUBE):
    return dbo.snr(truth, traces.reshape(truth.shape))


class Stop(Exception):
    pass


def stop_half_way(done, total):
    if 2 * done >= total:
        raise Stop
