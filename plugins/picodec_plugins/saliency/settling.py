"""Runs the transform so that a picture which is coded again and again stops changing."""

from dataclasses import replace
from functools import cache

from picodec_plugins.saliency.attempts import Attempt, Job, better
from picodec_plugins.saliency.bitstream import TransformCoder
from picodec_plugins.saliency.header import COARSEST_LEVEL, FINENESS_PER_OCTAVE, Header
from picodec_plugins.saliency.maps import announce
from picodec_plugins.saliency.transforms import TRAINED_LEVELS

# Beyond its training the transform never settles.
FINEST_TRAINED = round((COARSEST_LEVEL - TRAINED_LEVELS[0]) * FINENESS_PER_OCTAVE)
# A decoded picture fits the step that made it better than one a little finer. A fresh one does not.
A_LITTLE_FINER = FINENESS_PER_OCTAVE // 4
# The ratios of those two errors below which it has settled, is decoded, and may be decoded.
SETTLED, DECODED, PERHAPS_DECODED = 0.01, 0.8, 1.05
# A smooth picture first lost about the second error. Another lost faint detail besides.
LOST_WITH_DETAIL = 2


def by_transform(transform: TransformCoder, job: Job, header: Header) -> Attempt:
    header = announce(replace(header, fineness=min(header.fineness, FINEST_TRAINED)), job.offsets)
    payload, latents, wear = transform.encode(job.image, header, job.offsets)
    usual, kind = _unmeasured(transform, job, header, payload), job.kind
    may_be_hidden = kind.is_clipped and kind.is_fragile and wear.may_be_hidden_at(header.level)
    if job.offsets is not None and job.binding_offsets is None:
        del latents
        if not ((doubt := wear.may_show_at(header.level)) or may_be_hidden):
            return usual
        steady = by_transform(transform, replace(job, offsets=None), header)
        return steady if doubt or steady.rescue_error is not None else usual
    shows = wear.shows_at(header.level)
    if not (may_be_hidden or (shows and (kind.is_clipped or kind.is_fragile))):
        return usual
    payload, latents, retraced = transform.retrace(job.image, header, job.offsets, latents)
    del latents
    best = better(usual, _unmeasured(transform, job, header, payload))
    kept = best if shows else usual
    if not kind.is_fragile or wear.is_refuted_by(retraced) or best.error() == 0:
        return best if best.error() == 0 else kept
    finer = replace(header, fineness=header.fineness + A_LITTLE_FINER)
    payload = transform.encode(job.image, finer, job.offsets)[0]
    afresh = job.error(transform.decode(finer, payload))
    limit = PERHAPS_DECODED if shows and wear.is_confirmed_by(retraced) else DECODED
    if not SETTLED * afresh < best.error() < limit * afresh:
        return kept
    return replace(best, rescue_error=afresh * (1 if kind.is_smooth else LOST_WITH_DETAIL))


def _unmeasured(transform: TransformCoder, job: Job, header: Header, payload: bytes) -> Attempt:
    return Attempt(header, payload, cache(lambda: job.error(transform.decode(header, payload))))
